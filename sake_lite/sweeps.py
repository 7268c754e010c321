"""Direct spectra over a grid of parameter values."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from . import _checks, memory, tasks
from ._checks import Array
from .disorder import Disorder, Roughness
from .ensemble import Ensemble
from .experiment import Experiment
from .model import LiouvilleModel
from .pathways import sector_chain
from .response import GRID, absorptive_part, check_setup

_RESERVED = {*GRID, "sector", "polarization", "spectrum", "absorptive", "error"}


def sweep(
    model: LiouvilleModel,
    experiment: Experiment,
    values: Mapping[str, Any],
    params: Mapping[str, float] | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Simulate every combination of the given parameter values.

    A point that fails, or that an interrupt leaves undone, is NaN and is named in a warning.
    The other points are kept.

    Parameters
    ----------
    model, experiment, params
        As for :func:`simulate`.
    values
        ``{name: values}``. Each name becomes a leading axis of the result.
    executor
        A ``concurrent.futures.Executor`` or a Dask client. The model is evaluated here and only
        arrays are sent, so it need not be picklable. The result does not depend on the executor.
    progress
        Whether to show a progress bar after two seconds.

    Returns
    -------
    xarray.Dataset
        ``spectrum``, ``absorptive`` (if the sectors include RP and NRP) and ``error``, which
        holds each failed point's message and is empty elsewhere.
    """
    check_setup(model, experiment)
    axes = {
        name: _checks.axis(f"values[{name!r}]", axis, monotonic=False)
        for name, axis in _checks.named("values", values).items()
    }
    if not axes or _RESERVED & set(axes):
        raise ValueError(
            f"values must name at least one parameter, and none of {sorted(_RESERVED)}."
        )
    first = {name: axis[0] for name, axis in axes.items()}
    base = model._resolve(_checks.parameters("params", params) | first, "values", list(axes))
    shape, size = tuple(map(len, axes.values())), len(experiment.sectors) * experiment._points
    memory.require(1.5 * math.prod(shape) * size, "The sweep")
    points = [
        dict(zip(axes, p, strict=True))
        for p in itertools.product(*(a.tolist() for a in axes.values()))
    ]
    chains = [sector_chain(sector) for sector in experiment.sectors]

    def prepare(point: dict[str, float]) -> Callable[[], tuple[Array, str]]:
        jobs = Ensemble(model, experiment, base | point, {}).jobs("signals", len(chains), chains)
        return functools.partial(_mean, [job() for job in jobs], model._disorder)

    grid = [len(getattr(experiment, name)) for name in GRID]
    spectra = np.full(
        (len(experiment._fields[0]), len(points), len(chains), *grid), np.nan, complex
    )
    errors, doubts = ["interrupted"] * len(points), [""] * len(points)
    jobs = (functools.partial(prepare, point) for point in points)
    results = tasks.run(jobs, tasks.check_executor(executor), size)
    with (
        tasks.progress_bar(progress, len(points), " points") as bar,
        contextlib.suppress(KeyboardInterrupt),
    ):
        for i, result in enumerate(results):
            if isinstance(result, Exception):
                errors[i] = f"{type(result).__name__}: {result}"
            else:
                (spectra[:, i], doubts[i]), errors[i] = result, ""
            bar.update()

    if rough := [i for i, doubt in enumerate(doubts) if doubt]:
        _checks.warn(f"At {len(rough)} point(s), such as {points[rough[0]]}: {doubts[rough[0]]}")
    if failed := [i for i, error in enumerate(errors) if error]:
        _checks.warn(
            f"{len(failed)} of {len(points)} points failed and are NaN; the result's `error` "
            f"names each. The first was {points[failed[0]]}: {errors[failed[0]]}"
        )
    layouts: dict[str, tuple[Array, tuple[str, ...]]] = {"spectrum": (spectra, ("sector", *GRID))}
    if {"RP", "NRP"} <= set(experiment.sectors):
        layouts["absorptive"] = absorptive_part(spectra, experiment, 2), GRID
    found = {"error": xr.DataArray(np.reshape(errors, shape), dims=list(axes))}
    for name, (array, dims) in layouts.items():
        array = array.reshape(len(array), *shape, *array.shape[2:])
        found[name] = experiment._label(name, array, (*axes, *dims), axes)
    return xr.Dataset(found)


def _mean(molecules: list[Callable[[], Array]], disorder: Disorder) -> tuple[Array, str]:
    """The spectrum at one point, and any doubt about its average over the disorder."""
    if len(molecules) == 1:
        return molecules[0]()[0], ""
    roughness = Roughness(disorder)
    for i, molecule in enumerate(molecules):
        roughness.add(i, molecule()[0])
    return roughness.mean, roughness.doubt()
