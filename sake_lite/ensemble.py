"""Average any quantity of a molecule over a model's disorder. No disorder is one molecule."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _checks, memory, tasks
from ._checks import Array, UnphysicalError
from .disorder import Roughness
from .experiment import Experiment
from .generator import Generator
from .model import LiouvilleModel
from .pathways import Molecule, candidates, pathway_chain, sector_chain
from .series import monomials
from .threads import one_thread


@dataclass
class Ensemble:
    """The molecules of a model about one centre, and the series of their mean response."""

    model: LiouvilleModel
    experiment: Experiment
    params: dict[str, float]
    #: The gradient, with respect to the controls, of each parameter that moves.
    moving: Mapping[str, Array]
    order: int = 0
    executor: Executor | None = None
    progress: bool = False
    #: As a fit needs: one failed molecule fails the whole, and a rough average does not warn.
    strict: bool = False
    #: A Liouvillian series to use in place of the model's own.
    generator: Generator | None = None

    def __post_init__(self) -> None:
        controls = len(next(iter(self.moving.values()), ()))
        coefficients = math.comb(controls + self.order, self.order)
        self._size = float(coefficients * len(self.experiment.sectors) * self.experiment._points)
        judging = 8 * self._size / coefficients * bool(self.model._disorder.widths)
        memory.require(2 * self._size + judging + coefficients * controls, "The spectra")
        self.basis = monomials(controls, self.order)
        self._members = list(self.model._disorder.molecules(self.params, self.moving))
        self._only: Molecule | None = None
        #: Why the last average of signals may be inaccurate, if it may.
        self.doubt = ""

    def series(self, quantity: str) -> Array:
        """The series of "spectrum", "pathways", "states" or "coincident" (t₁ = 0)."""
        if quantity == "states":
            return self.mean("states", len(self.labels), self.labels)
        chains = [sector_chain(sector) for sector in self.experiment.sectors]
        if quantity == "pathways":
            chains = [pathway_chain(label) for label in self.labels]
        return self.mean("signals", len(chains), chains, quantity == "coincident")

    @functools.cached_property
    def labels(self) -> list[str]:
        """The pathways that any molecule has."""
        every = [label for sector in self.experiment.sectors for label in candidates(sector)]
        found = {label for _, labels in self.each("labels", len(every)) for label in labels}
        return [label for label in every if label in found]

    @property
    def components(self) -> int:
        """1 for a scalar dipole and 3 for a vector."""
        return (self._only or self._molecule(*self._members[0])).components

    def mean(self, method: str, chains: int, *arguments: Any) -> Array:
        """The weighted mean of a `Molecule` method that follows this many `chains`."""
        total, kept, weights = None, 0.0, self.model._disorder.rule[1]
        judged = method == "signals"
        roughness = Roughness(self.model._disorder)
        for i, value in self._results(method, chains, *arguments):
            if len(self._members) == 1:
                return value
            if judged:
                roughness.add(i, value[0])
            value = value * weights[i]
            total = value if total is None else np.add(total, value, out=total)
            kept += weights[i]
        assert total is not None
        if judged and kept > 0.999:  # failed molecules have had their own warning
            self.doubt = roughness.doubt()
            if self.doubt and not self.strict:
                _checks.warn(self.doubt)
        return np.divide(total, kept, out=total)

    def each(self, method: str, chains: int, *arguments: Any) -> Iterator[tuple[float, Any]]:
        """The weight and the result of each molecule that does not fail."""
        weights = self.model._disorder.rule[1]
        return ((weights[i], value) for i, value in self._results(method, chains, *arguments))

    def _results(self, method: str, chains: int, *arguments: Any) -> Iterator[tuple[int, Any]]:
        jobs = self.jobs(method, chains, *arguments)
        if len(jobs) == 1:
            yield 0, jobs[0]()()
            return
        weights = self.model._disorder.rule[1]
        failed: dict[int, Exception] = {}
        with tasks.progress_bar(self.progress, len(jobs), " molecules") as bar:
            for i, result in enumerate(tasks.run(jobs, self.executor, self._size)):
                bar.update()
                if not isinstance(result, Exception):
                    yield i, result
                elif self.strict or len(failed) == len(jobs) - 1:
                    raise result
                else:
                    failed[i] = result
        if failed:
            first = next(iter(failed))
            values = {
                name: self._members[first][0][name] for name, _ in self.model._disorder.widths
            }
            _checks.warn(
                f"{len(failed)} of {len(jobs)} molecules failed (numbers {list(failed)}, with "
                f"{weights[list(failed)].sum():.2g} of the weight), so this is the mean of the "
                f"rest. The first was at {values}: {failed[first]}"
            )

    def jobs(self, method: str, chains: int, *arguments: Any) -> list[tasks.Task]:
        """One task for each molecule."""

        def prepare(params: dict[str, float], moving: Mapping[str, Array]) -> Callable[[], Any]:
            molecule = self._only or self._molecule(params, moving)
            if method != "labels" or molecule.blocks.warm:
                molecule.require_memory(method, chains)
            return functools.partial(_compute, molecule, method, *arguments)

        return [functools.partial(prepare, *member) for member in self._members]

    @one_thread()
    def _molecule(self, params: dict[str, float], moving: Mapping[str, Array]) -> Molecule:
        if self.generator is None:
            expansion = self.model._expand(params, moving, self.basis)
        else:
            expansion = self.model._expand(params, {}, monomials(0, 0))
            expansion.basis, expansion.generator = self.basis, self.generator
        molecule = Molecule(expansion, self.experiment)
        if len(self._members) == 1:
            self._only = molecule
        return molecule


def _compute(molecule: Molecule, method: str, *arguments: Any) -> Any:
    try:
        with one_thread(), np.errstate(over="raise", invalid="raise"):
            return getattr(molecule, method)(*arguments)
    except FloatingPointError as error:
        raise UnphysicalError(
            "The response overflows. Check the sizes of the parameters, of the controls' scales "
            "and of t2, and look for a negative rate."
        ) from error
