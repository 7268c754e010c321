"""Time and memory as the grid, the waiting times and the model grow."""

import numpy as np
from systems import controls

import sake_lite as sk

from .common import aggregate, peak, row, shown, table, warm


def limit_needed(call):
    """The lowest memory limit, in MB, that lets the call start: the library's own estimate."""
    low, high = 1e-5, sk.memory_limit()
    before = high
    while high > 1.05 * low:
        middle = (low * high) ** 0.5
        sk.memory_limit(middle)
        try:
            call(0.0)
            high = middle
        except MemoryError:
            low = middle
    sk.memory_limit(before)
    return 1e3 * high


def measure(sites, points, times, count=0):
    model, axis = aggregate(sites)[0], np.linspace(1.8, 2.2, points)
    experiment = sk.Experiment(axis, axis, np.linspace(0, 180, times))

    def call(nudge):
        if not count:
            return sk.simulate(model, experiment, {"kT": 0.2 + nudge}).spectrum
        near = controls(model, *list(model.params)[:count], kT=0.2 + nudge)
        return sk.expand(model, experiment, near, order=1)

    job = f"first-order chart, {count} controls" if count else "response"
    sizes = sites, model.dimension, f"{points}×{points}×{times}"
    row(job, *sizes, shown(warm(call, 0.5)), f"{peak(call):.0f}", f"{limit_needed(call):.0f}")


def main():
    table("Scaling", "job", "sites", "states", "grid", "time", "peak MB", "estimated MB")
    for sites in (2, 4, 7, 10, 12):
        measure(sites, 128, 10)
    for points, times in ((405, 10), (128, 100), (405, 100)):
        measure(7, points, times)
    measure(7, 128, 10, count=14)
