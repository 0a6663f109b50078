"""A model under a controller that is written in Python."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array
from ._errors import DivergedError

# A step may be wrong by this share of the largest size that each entry has had.
_TOLERANCE = 1e-10
# Steps are at most this many time scales long. At a jump of the controller they fall to this many,
# and are taken as they are; this many such steps mean that it switches without end.
_LONGEST, _SHORTEST, _MOST_FORCED = 0.2, 1e-9, 2000
# The pair of orders 5 and 4 by Dormand and Prince.
_NODES = (0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1)
_STAGES = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def is_controller(given: Any) -> bool:
    """Whether `given` is a function that needs the time and the state."""
    try:
        parameters = inspect.signature(given).parameters.values()
    except (TypeError, ValueError):
        return False
    places = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return sum(own.kind in places and own.default is own.empty for own in parameters) == 2


def closed_loop(
    rates: Callable[[float, Array], Array], start: Array, times: Array, time_scale: float
) -> Array:
    """The solution of dy/dt = `rates`(t, y) at `times`, which increase."""
    time, state, step = float(times[0]), start, _LONGEST * time_scale / 10
    path, sizes, forced = [start], np.abs(start), 0
    for end in times[1:]:
        while time < end:
            h = min(step, end - time)
            slopes = np.zeros((len(_NODES), len(state)))
            for k, (node, weights) in enumerate(zip(_NODES, _STAGES, strict=True)):
                trial = state + h * np.dot(weights, slopes[:k])
                slopes[k] = rates(time + node * h, trial)
            bounds = _TOLERANCE * np.maximum(sizes, np.abs(trial)) + np.finfo(float).tiny
            error = float(np.max(np.abs(h * np.dot(_ERROR, slopes)) / bounds))
            is_forced = error > 1 and h <= _SHORTEST * time_scale
            forced += is_forced
            if forced > _MOST_FORCED:
                raise DivergedError(
                    f"at t = {time:g} the motion runs away or the controller switches without end; "
                    "check its sign, or round off its jumps"
                )
            if error <= 1 or is_forced:
                time, state = float(end) if h == end - time else time + h, trial
                sizes = np.maximum(sizes, np.abs(state))
            if error > 1 or h == step:
                step = h * float(np.clip(0.9 * max(error, 1e-9) ** -0.2, 0.2, 4))
                step = float(np.clip(step, _SHORTEST * time_scale, _LONGEST * time_scale))
        path.append(state)
    return np.array(path)
