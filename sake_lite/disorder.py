"""Static Gaussian disorder: the weighted molecules that stand for an ensemble."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import Array, UnphysicalError, integer

_GRID_SAMPLES = {1: 41, 2: 200, 3: 400}


@dataclass(frozen=True)
class Disorder:
    """Which parameters vary, each with the name of its width."""

    widths: tuple[tuple[str, str], ...] = ()
    samples: int | None = None
    seed: int = 0

    def extended(
        self, names: Sequence[str], width: str, samples: int | None, seed: int | None
    ) -> Disorder:
        """This disorder, and more of the given `width` in `names`."""
        widths = (*self.widths, *((name, width) for name in names))
        if not names or len(dict(widths)) < len(widths):
            raise ValueError("names must list at least one parameter, and disorder each only once.")
        if taken := {w for _, w in widths} & set(dict(widths)):
            raise ValueError(f"names: {taken.pop()!r} is a width. Disorder the parameters alone.")
        return Disorder(
            widths,
            self.samples if samples is None else integer("samples", samples, 2),
            self.seed if seed is None else integer("seed", seed, 0),
        )

    def check(self, params: Mapping[str, float]) -> None:
        """Refuse a negative width."""
        for _, width in self.widths:
            if params[width] < 0:
                raise UnphysicalError(
                    f"The disorder width {width!r} is {params[width]:g}. Make it zero or more."
                )

    @functools.cached_property
    def rule(self) -> tuple[Array, Array]:
        """Standard normal offsets, one row for each molecule, and weights that sum to one."""
        n = len(self.widths)
        if n == 0:
            return np.zeros((1, 0)), np.ones(1)
        if n in _GRID_SAMPLES:
            return _grid(n, self.samples or _GRID_SAMPLES[n])
        # Mirror-image pairs cancel every odd moment, and whitening makes the covariance exact.
        half = np.random.default_rng(self.seed).standard_normal(
            (((self.samples or 128) + 1) // 2, n)
        )
        if len(half) >= n:
            half = np.linalg.qr(half)[0] * math.sqrt(len(half))
        return np.concatenate([half, -half]), np.full(2 * len(half), 0.5 / len(half))

    @functools.cached_property
    def splits(self) -> Array:
        """Rows near ±1, of mean zero. Each divides the molecules into two equal ensembles."""
        offsets, weights = self.rule
        if len(self.widths) in _GRID_SAMPLES:  # every other plane of the grid, along each axis
            places = [np.unique(column, return_inverse=True)[1] for column in offsets.T]
            signs = (-1.0) ** np.array(places)
        else:  # at random, with mirror images kept together
            signs = np.tile((-1.0) ** np.arange(len(offsets) // 2), (3, 1))
            signs = np.tile(np.random.default_rng(0).permuted(signs, axis=1), 2)
        return np.asarray(signs - (signs @ weights)[:, None])

    def molecules(
        self, params: dict[str, float], moving: Mapping[str, Array]
    ) -> Iterator[tuple[dict[str, float], dict[str, Array]]]:
        """Each molecule's parameters, and their gradients with respect to the controls."""
        self.check(params)
        for offsets in self.rule[0].tolist():
            values, gradients = dict(params), dict(moving)
            for (name, width), offset in zip(self.widths, offsets, strict=True):
                values[name] += offset * params[width]
                if width in moving:
                    gradients[name] = moving.get(name, 0) + offset * moving[width]
            yield values, gradients


class Roughness:
    """Judges an average as it is summed, by how far two halves of the molecules disagree."""

    def __init__(self, disorder: Disorder) -> None:
        self._disorder = disorder
        self._sums: Any = 0.0

    def add(self, index: int, spectrum: Array) -> None:
        """Count the spectrum of the molecule with this index."""
        weights = self._disorder.rule[1][index] * np.append(1, self._disorder.splits[:, index])
        self._sums += np.multiply.outer(weights, spectrum)

    @property
    def mean(self) -> Array:
        """The average, once every molecule has been counted."""
        return np.asarray(self._sums[0])

    def doubt(self) -> str:
        """A warning if there are too few molecules; else nothing."""
        whole, *halves = map(np.linalg.norm, self._sums)
        ratios = np.array(halves) / (whole or 1)
        # The trapezoidal rule converges exponentially: twice the points square its error. The
        # two constants were set against much larger ensembles of ladders and dimers.
        on_grid = len(self._disorder.widths) in _GRID_SAMPLES
        error = np.linalg.norm(ratios**2) / 3 if on_grid else np.sqrt(np.mean(ratios**2)) / 2
        if error < (0.02 if on_grid else 0.05):
            return ""
        count = len(self._disorder.rule[1])
        return (
            f"The disorder average is wrong by roughly {min(error, 1):.0%}, because {count} "
            "molecules are too few for lines this narrow. Try with_disorder(..., "
            f"samples={4 * count})."
        )


def _grid(dimensions: int, samples: int) -> tuple[Array, Array]:
    """The trapezoidal rule on a ball.

    A Lorentzian line is a pole near the real axis. Against that, even spacing converges much
    faster than Gauss-Hermite nodes, most of which sit where the Gaussian is negligible.
    """
    filled = {1: 1.0, 2: math.pi / 4, 3: math.pi / 6}[dimensions]
    points = max(2, round((samples / filled) ** (1 / dimensions)))
    radius = min(5.5, math.sqrt(math.pi * (points - 1)))
    line = np.linspace(-radius, radius, points)
    nodes = np.stack(np.meshgrid(*[line] * dimensions), axis=-1).reshape(-1, dimensions)
    squares = (nodes**2).sum(axis=1)
    kept = squares <= max(radius**2, squares.min()) * (1 + 1e-9)
    nodes, weights = nodes[kept], np.exp(-squares[kept] / 2)
    weights /= weights.sum()
    variance = weights @ nodes[:, 0] ** 2
    return nodes / math.sqrt(variance), weights
