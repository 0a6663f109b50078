"""Reading, inspecting and generating measurements."""

import json
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _native
from ._arrays import Array, floats, unpacked
from ._errors import UsageError, library
from ._tables import TIME, Table, tables
from ._times import Span, is_duration, seconds
from ._wording import in_python

# The keys that take a list of names, or one name.
_NAME_LISTS = "q p v a x swing pivot input parameter observed angles coordinates missing".split()
_NUMBER_LISTS = ["hidden", "velocity_factors", "box"]


def _plain(value: Any) -> Any:
    """What JSON cannot hold by itself."""
    if hasattr(value, "iloc") and value.ndim == 1 and value.index.dtype.kind not in "iu":
        return value.to_dict()
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"{value!r} is no number, text, list or dict")


def as_json(keys: Mapping[str, Any]) -> str:
    """The `keys` that are not None, with a single name or number as a list where one is wanted."""
    given = {key: value for key, value in keys.items() if value is not None}
    for key, value in given.items():
        if key in _NAME_LISTS + _NUMBER_LISTS and isinstance(value, str | numbers.Number):
            given[key] = value = [value]
        if key == "missing" and isinstance(value, list | tuple):
            given[key] = value = [str(mark) for mark in value]
        is_column = key in _NAME_LISTS or key == "trajectory"
        if is_column and any(isinstance(x, numbers.Number) for x in np.ravel(value).tolist()):
            raise UsageError(
                f'`{key}` takes names. A column without one is "column1", "column2" and so on'
            )
        try:
            json.dumps(value, default=_plain, allow_nan=False)
        except (TypeError, ValueError) as error:
            raise UsageError(f"`{key}`: {error}; give finite numbers, texts or lists") from None
    return json.dumps(given, default=_plain)


def _is_sequence(value: Any) -> bool:
    return (
        hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0
    )


def _span(value: Any, name: str) -> float | None:
    """A number or a duration, in seconds."""
    if value is None:
        return None
    span = floats(value, name)
    if span.ndim > 0:
        raise UsageError(f"`{name}` takes one number or duration")
    return float(span)


def tables_and_columns(data: Any, keys: Mapping[str, Any]) -> tuple[list[Table], str]:
    """The tables of `data`, and the JSON of the `keys` that choose their columns."""
    keys = dict(keys)
    names, time = keys.pop("names", None), keys.pop("time", None)
    # As in PySINDy, `t` is the times or the interval between rows.
    if (t := keys.pop("t", None)) is not None:
        if time is not None or keys.get("dt") is not None:
            raise UsageError("give one of `time`, `t` and `dt`")
        is_name = isinstance(t, str) and not is_duration(t)
        keys["dt"], time = (None, t) if is_name or _is_sequence(t) else (t, None)
    for key in {"dt", "start", "end"} & keys.keys():
        keys[key] = _span(keys[key], key)
    if not (time is None or isinstance(time, str) or _is_sequence(time)):
        raise UsageError("`time` takes a column's name or an array; give an interval as `dt`")
    is_list = isinstance(time, list | tuple) and len(time) > 0
    if is_list and all(isinstance(x, str) for x in time) and seconds(time) is None:
        time = ",".join(time)
    times, keys["time"] = (None, time) if isinstance(time, str | None) else (time, TIME)
    for key in keys.keys() - set(_native.column_keys()):
        raise TypeError(f"unexpected keyword argument {key!r}")
    return tables(data, times, names), as_json(keys)


def is_about_columns(key: str) -> bool:
    """Whether a keyword says how data are read, and not how they are fitted."""
    return key in ("names", "t", *_native.column_keys()) and key != "particles"


@dataclass(frozen=True)
class Inspection:
    """How a table is read. `arguments` are the keywords that are proposed for `fit`."""

    description: str
    arguments: dict[str, Any]

    def __repr__(self) -> str:
        call = "".join(f", {key}={value!r}" for key, value in self.arguments.items())
        return f"{self.description}\n  hamfit.fit(data{call})"


def inspect(data: Any, **columns: Any) -> Inspection:
    """Describe how one table is read, and propose keywords for `fit` from its values.

    >>> import numpy as np, hamfit
    >>> t = np.arange(0, 30, 0.05)
    >>> found = hamfit.inspect({"t": t, "x": np.cos(t), "rate": -np.sin(t)})
    >>> found.arguments
    {'q': ['x'], 'time': 't', 'v': ['rate']}
    """
    found, chosen = tables_and_columns(data, columns)
    if len(found) != 1:
        raise UsageError("`inspect` takes one table at a time")
    with library():
        description, keys = _native.inspect(found[0], chosen)
    return Inspection(in_python(description), json.loads(keys))


def by_name(names: Sequence[str], rows: bytearray) -> dict[str, Array]:
    """The columns of `rows`, each of which starts with its trajectory and its time."""
    names = ["trajectory", "t", *names]
    return dict(zip(names, unpacked(rows, -1, len(names)).T, strict=True))


def generate(
    system: str,
    *,
    trajectories: int | None = None,
    steps: int | None = None,
    dt: Span | None = None,
    noise: float = 0.0,
    seed: int = 0,
) -> dict[str, Array]:
    """Seeded trajectories of a built-in system, as columns that `fit` needs no keywords for.

    >>> import hamfit
    >>> list(hamfit.generate("pendulum", trajectories=3, steps=10))
    ['trajectory', 't', 'q1', 'p1']
    """
    for name, count in [("trajectories", trajectories), ("steps", steps), ("seed", seed)]:
        if count is not None and not 0 <= count < 2**63:
            raise UsageError(f"`{name}` is {count}; give a number that is not negative")
    with library():
        data = _native.Data.generate(system, trajectories, steps, _span(dt, "dt"), noise, seed)
    return by_name(data.columns(), data.rows())
