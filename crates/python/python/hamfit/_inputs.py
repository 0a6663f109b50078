"""The inputs of a simulation, as samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array, floats
from ._errors import UsageError

# A function is first sampled this many times in a time scale, and at least as often as the output.
_PER_TIME_SCALE = 20
# Intervals are then halved, at most this often, until cubics follow it to this share of its size.
_MOST_HALVINGS = 24
_TOLERANCE = 1e-7
_MOST_SAMPLES = 2_000_000


def _cubic(times: Array, values: Array, at: Array) -> Array:
    """At each of `at`, the cubic through the four nearest samples."""
    first = np.clip(np.searchsorted(times, at) - 2, 0, len(times) - 4)
    result = np.zeros(len(at))
    for k in range(4):
        share = values[first + k]
        for j in set(range(4)) - {k}:
            share = share * (at - times[first + j]) / (times[first + k] - times[first + j])
        result += share
    return result


def _sampled(
    function: Callable[[float], float], name: str, times: Array, time_scale: float
) -> tuple[Array, Array]:
    """Samples that are dense where the function is fast or jumps."""

    def evaluate(grid: Array) -> Array:
        return floats([function(float(t)) for t in grid], name).reshape(len(grid))

    count = max(math.ceil(_PER_TIME_SCALE * np.ptp(times) / time_scale) + 4, len(times))
    if count > _MOST_SAMPLES:
        raise UsageError(f"`{name}` would need {count} samples; simulate a shorter time")
    grid = np.linspace(times[0], max(times[-1], times[0] + time_scale * _TOLERANCE), count)
    values = evaluate(grid)
    trials = (grid[:-1] + grid[1:]) / 2
    for _ in range(_MOST_HALVINGS):
        found = evaluate(trials)
        is_off = np.abs(found - _cubic(grid, values, trials)) > _TOLERANCE * np.abs(values).max()
        grid, order = np.unique(np.r_[grid, trials], return_index=True)
        values = np.r_[values, found][order]
        places = np.clip(np.searchsorted(grid, trials[is_off]), 1, len(grid) - 2)
        trials = np.r_[grid[places - 1] + grid[places], grid[places] + grid[places + 1]] / 2
        if not 0 < len(trials) < _MOST_SAMPLES - len(grid):
            break
    return grid, values


def signal(
    name: str, given: Any, times: Array, time_scale: float
) -> tuple[str, bytes, bytes, bool]:
    """An input as the native module takes it, from a function, an array or a number."""
    if callable(given):
        grid, values = _sampled(given, name, times, time_scale)
        return name, grid.tobytes(), values.tobytes(), True
    values = floats(given, name)
    if values.ndim == 0:
        return name, times[:1].tobytes(), values.tobytes(), False
    if values.shape != times.shape:
        raise UsageError(
            f"`{name}` has the shape {values.shape}; give one value for each of the "
            f"{len(times)} times, or a function of the time"
        )
    return name, times.tobytes(), values.tobytes(), False
