"""The memory limit: a request that is too large is refused before it starts."""

from __future__ import annotations

from ._checks import real

_limit_gb = 4.0


def memory_limit(gigabytes: float | None = None) -> float:
    """Read or set the most memory that one calculation may need (4 GB at first).

    Parameters
    ----------
    gigabytes
        The new limit. Leave it out to read the limit without changing it.

    Returns
    -------
    float
        The limit that held before the call, in gigabytes.
    """
    global _limit_gb
    before = _limit_gb
    if gigabytes is not None:
        if real("gigabytes", gigabytes) <= 0:
            raise ValueError(f"gigabytes must be positive, but got {gigabytes}.")
        _limit_gb = float(gigabytes)
    return before


def gigabytes(complex_numbers: float) -> float:
    """The size of that many double-precision complex numbers."""
    return 16e-9 * complex_numbers


def require(complex_numbers: float, what: str) -> None:
    """Raise MemoryError if holding that many complex numbers would pass the limit."""
    needed = gigabytes(complex_numbers)
    if needed > _limit_gb:
        raise MemoryError(
            f"{what} would need about {needed:.3g} GB, and the memory limit is {_limit_gb:g} GB. "
            "Use fewer grid points or waiting times, a lower order, fewer controls or a smaller "
            "model, or raise the limit with sake_lite.memory_limit(gigabytes)."
        )
