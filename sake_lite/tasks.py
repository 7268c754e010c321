"""Run many calculations in order, here or on an executor, and outlive the ones that fail."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from tqdm import tqdm

from . import memory

#: Called here, so that user code and JAX stay in this process. It returns the part to send.
Task = Callable[[], Callable[[], Any]]


def progress_bar(shown: bool, total: int | None, unit: str) -> Any:
    """A bar that appears only once the work has taken two seconds, and obeys TQDM_DISABLE."""
    hidden = {} if shown else {"disable": True}
    return tqdm(total=total, unit=unit, delay=2, leave=False, **hidden)


def check_executor(executor: Any) -> Executor | None:
    """`executor` as a ``concurrent.futures.Executor``; a Dask client is asked for its own."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
        )
    return executor


def run(tasks: Iterable[Task], executor: Executor | None, result_size: float) -> Iterator[Any]:
    """Yield each task's result, or the exception that it raised, in the order of the tasks.

    No more results are left waiting than fit in half of the memory limit.
    """
    room = memory.memory_limit() / 2 / memory.gigabytes(result_size)
    window = 1 if executor is None else max(2, min(1024, int(room)))
    pending: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            pending.append(_start(task, executor))
            if len(pending) >= window:
                yield _finish(pending.popleft())
        while pending:
            yield _finish(pending.popleft())
    finally:
        for future in pending:
            future.cancel()


def _start(task: Task, executor: Executor | None) -> Future[Any]:
    done: Future[Any] = Future()
    try:
        if executor is not None:
            return executor.submit(task())
        done.set_result(task()())
    except MemoryError:
        raise
    except Exception as error:
        done.set_exception(error)
    return done


def _finish(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error
