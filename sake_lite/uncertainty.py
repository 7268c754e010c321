"""Judge the end of a fit: error bars, correlations, rivals, and whether the residual is noise."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy.special import chdtri

from ._checks import Array
from .fit import Fit, Step
from .objective import Objective, Surrogate
from .response import GRID
from .search import Trajectory

EXACT = 1e-7  # a relative residual this small is a perfect fit
_FLAT = 1e-12  # an eigenvalue of the normalised Hessian this small is a direction left free


def noise_variance(objective: Objective, best: Surrogate) -> float:
    """The χ² of one degree of freedom: 1 if the noise is known, else taken from the residual."""
    return 1.0 if objective.seen.absolute else best.misfit / _freedom(objective, best)


def _freedom(objective: Objective, best: Surrogate) -> int:
    return objective.seen.count - len(best.origin())


def tie(objective: Objective, best: Surrogate) -> float:
    """The rise in χ² within which the data cannot prefer one solution, at 99% confidence."""
    variance = max(noise_variance(objective, best), best.misfit / _freedom(objective, best))
    return float(chdtri(len(best.centre), 0.01) * variance + EXACT**2 * objective.total)


def summarise(
    winner: Trajectory,
    others: list[Trajectory],
    fixed: dict[str, float],
    checks: int,
    strict: bool,
) -> Fit:
    """The report of a fit. With `strict`, any structure in the residual means that it stalled."""
    final, box = winner.here, winner.box
    objective, k = final.objective, len(final.centre)
    seen, names, notes = objective.seen, list(box.names), []
    residual = float(np.sqrt(final.misfit / objective.total))
    reduced = final.misfit / _freedom(objective, final) if seen.absolute else None
    best_fit = objective.ungrouped(final.model)
    difference = np.nan_to_num(seen.data.values - best_fit) * np.sqrt(seen.weights.values)

    smoothness = _smoothness(seen.data, difference) if residual > 10 * EXACT else 0.0
    chance = 1 / np.sqrt(seen.count)
    excessive = reduced is not None and reduced > 1.1 + 5 * np.sqrt(2) * chance
    structured = bool(smoothness > max(0.05, 4.5 * chance) or excessive)
    trouble = winner.trouble
    if not trouble and structured and (strict or smoothness * residual**2 > 0.25):
        trouble = (
            f"it stalled at a relative residual of {residual:.2g} that is not noise. This is a "
            "local minimum, or the model cannot describe the data: use more restarts, another "
            "start, or amplitude=True for data in arbitrary units"
        )
    if trouble:
        notes.append(f"The fit has not converged, because {trouble.rstrip('.')}.")
    elif structured:
        sign = f"neighbouring points correlate by {smoothness:.2f}"
        sign = f"reduced χ² is {reduced:.3g}" if excessive else sign
        notes.append(
            f"The residual has structure ({sign}). "
            "The model misses something, or the noise is not as stated or not independent, so "
            "the error bars understate the doubt."
        )

    hessian = final(final.origin())[2]
    live = np.concatenate([winner.reach() > 0, np.ones(len(hessian) - k, bool)])
    covariance, free = _invert(hessian * live * live[:, None])
    spread = np.sqrt(covariance.diagonal())
    errors = spread * np.sqrt(noise_variance(objective, final))
    free[:k] |= errors[:k] > (box.upper - box.lower) / 2
    bounded = np.zeros(len(errors), bool)
    bounded[:k] = (final.centre <= box.lower) | (final.centre >= box.upper)
    errors[free | bounded] = np.inf
    for flags, text in (
        (
            free,
            "The data cannot fix {} here. Add waiting times, polarisations or a prior, or hold "
            "it. If it started at a point of symmetry, such as zero, start it elsewhere.",
        ),
        (bounded & ~free, "The fit ends on a bound of {}, where an error bar has no meaning."),
    ):
        if chosen := [
            n for n, flag in zip(names + objective.calibration, flags, strict=True) if flag
        ]:
            notes.append(text.format(", ".join(chosen)))

    rivals = _rivals(final, others, covariance[:k, :k], free[:k])
    if rivals:
        nearest = ", ".join(f"{name} = {value:.6g}" for name, value in rivals[0].params.items())
        notes.append(
            f"The data allow {len(rivals)} other solution(s), such as {nearest}. See rivals."
        )

    spread = np.where(spread > 0, spread, 1)
    correlation = (covariance / spread / spread[:, None])[:k, :k]
    np.fill_diagonal(correlation, 1)
    factors = [*final.amplitudes.tolist() * objective.amplitude, *[final.phase] * objective.phase]
    return Fit(
        params=dict(zip(names, final.centre.tolist(), strict=True)),
        stderr=dict(zip(names, errors[:k].tolist(), strict=True)),
        calibration=dict(zip(objective.calibration, factors, strict=True)),
        calibration_stderr=dict(zip(objective.calibration, errors[k:].tolist(), strict=True)),
        fixed=fixed,
        correlation=xr.DataArray(correlation, [("parameter", names), ("other", names)]),
        converged=not trouble,
        residual=residual,
        reduced_chi2=reduced,
        structured=structured,
        notes=tuple(notes),
        rivals=rivals,
        checks=checks,
        history=tuple(winner.history),
        data=seen.data,
        weights=seen.weights,
        best_fit=seen.data.copy(data=best_fit),
    )


def _smoothness(data: xr.DataArray, difference: Array) -> float:
    """The correlation of neighbouring residuals along the smoothest of the three axes."""
    power = np.vdot(difference, difference).real
    moved = (np.moveaxis(difference, data.dims.index(dim), 0) for dim in GRID)
    return max(float(np.vdot(x[1:], x[:-1]).real / power) for x in moved)


def _invert(hessian: Array) -> tuple[Array, Array]:
    """The covariance, and which parameters take part in a direction that the data leave free."""
    diagonal = hessian.diagonal()
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    curvatures, directions = np.linalg.eigh(hessian * scale * scale[:, None])
    flat = curvatures < _FLAT
    free = (directions[:, flat] ** 2).sum(axis=1) > 1e-8
    # A floor on the curvature gives free parameters their true correlation, near ±1.
    directions[np.ix_(~free, flat)] = 0
    inverse = directions / np.maximum(curvatures, _FLAT) @ directions.T
    return inverse * scale * scale[:, None], free


def _rivals(
    best: Surrogate, others: list[Trajectory], covariance: Array, free: Array
) -> tuple[Step, ...]:
    """The ends of other trajectories that tie with the best and lie outside its error bars."""
    margin = tie(best.objective, best)
    apart = 2 * np.sqrt((margin + 1e-10 * best.objective.total) * covariance.diagonal())
    known, rivals = [best.centre], []
    for other in sorted(others, key=lambda trajectory: trajectory.here.cost):
        end = other.here
        distinct = all(((np.abs(end.centre - point) > apart) & ~free).any() for point in known)
        if not other.trouble and end.cost < best.cost + margin and distinct:
            known.append(end.centre)
            rivals.append([step for step in other.history if step.accepted][-1])
    return tuple(rivals)
