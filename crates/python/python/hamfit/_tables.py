"""Paths, frames, dicts and arrays, as the tables that the library reads."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ._arrays import Array, floats
from ._errors import UsageError
from ._times import is_missing, seconds

Cells: TypeAlias = bytes | list[str]
Table: TypeAlias = str | os.PathLike[str] | tuple[str, list[tuple[str, Cells]]]
# The name of the column that holds times which were given beside the data.
TIME = "t"
# Up to this size a float holds every integer.
_LARGEST_EXACT = 2**53


def _cells(values: Any, name: str) -> Cells:
    """Numbers if they all are, and else texts. Dates and durations count in seconds."""
    array = values if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.ndim != 1:
        raise UsageError(f"the column `{name}` has the shape {array.shape}; give one value a row")
    if array.dtype.kind in "Mm":
        return floats(array, name).tobytes()
    if (times := seconds(values)) is not None:
        return times.tobytes()
    try:
        is_numeric = array.dtype.kind in "biuf"
        values = (
            array if is_numeric else [np.nan if is_missing(x) else float(str(x)) for x in array]
        )
        numbers = floats(values, name)
        # As texts, long integers keep the digits that tell them apart.
        if array.dtype.kind == "f" or not (np.abs(numbers) >= _LARGEST_EXACT).any():
            return numbers.tobytes()
    except ValueError:
        pass
    return ["" if x is np.ma.masked or is_missing(x) else str(x) for x in array]


def _named_columns(table: Any) -> list[tuple[str, Any]] | None:
    """The columns of a frame, a dict or a structured array."""
    if isinstance(table, Mapping):
        return [(str(name), values) for name, values in table.items()]
    if getattr(getattr(table, "dtype", None), "names", None):
        return [(name, table[name]) for name in table.dtype.names]
    if hasattr(table, "iloc"):
        frame = table.to_frame() if table.ndim == 1 else table
        columns = [(str(name), values) for name, values in frame.items()]
        # An index that has a name or holds times says something.
        for level, name in enumerate(frame.index.names):
            index = frame.index.get_level_values(level)
            name = TIME if name is None and index.dtype.kind in "Mmf" else name
            if name is not None and str(name) not in dict(columns):
                columns.append((str(name), index))
        return columns
    if hasattr(table, "get_columns"):
        return [(column.name, column.to_numpy()) for column in table.get_columns()]
    if hasattr(table, "column_names"):
        return list(zip(table.column_names, table.columns, strict=True))
    return None


def labelled(states: Any, names: Sequence[str]) -> dict[str, Any] | None:
    """The values under each label of a frame, a row or a dict. None if only their order counts."""
    if hasattr(states, "iloc") and states.ndim == 1:
        row = {str(label): value for label, value in states.items()}
        is_numbered = states.index.dtype.kind in "iu" and not row.keys() >= set(names)
        return None if is_numbered else row
    if set(getattr(states, "_fields", ())) >= set(names):
        return dict(states._asdict())
    columns = _named_columns(states)
    return None if columns is None else dict(columns)


def _array_columns(table: Any, names: Sequence[str] | None) -> list[tuple[str, Any]]:
    array = floats(table, "data")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2:
        raise UsageError(f"`data` has the shape {array.shape}; give time down the rows")
    count = array.shape[1]
    if names is None:
        letters = "q" if count % 2 else "qp"
        names = [f"{letter}{i + 1}" for letter in letters for i in range(count // len(letters))]
    if isinstance(names, str) or len(names) != count:
        raise UsageError(f"`names` must be a list of {count} names, one for each column")
    return list(zip(names, array.T, strict=True))


def _is_several(data: Any) -> bool:
    """Whether `data` is a list of tables, and not the rows of one."""
    if isinstance(data, np.ndarray):
        return data.ndim == 3
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    return not isinstance(first, int | float | list | tuple | np.number) or np.ndim(first) == 2


def _times_of_each(times: Any, count: int) -> list[Array | None]:
    if times is None:
        return [None] * count
    is_several = len(times) > 0 and np.ndim(next(iter(times))) == 1
    if is_several and len(times) != count:
        raise UsageError(f"`time` has {len(times)} arrays for {count} tables; give one for each")
    return list(times) if is_several else [times] * count


def tables(data: Any, times: Any, names: Sequence[str] | None) -> list[Table]:
    """Each table of `data`, with the column `TIME` if there are `times`."""
    items = list(data) if _is_several(data) else [data]
    found: list[Table] = []
    for n, (item, own) in enumerate(zip(items, _times_of_each(times, len(items)), strict=True)):
        if isinstance(item, str | os.PathLike):
            if own is not None or names is not None:
                raise UsageError("a file has its own times and names; give `time` a column's name")
            found.append(item)
            continue
        columns = _named_columns(item)
        if columns is not None and names is not None:
            raise UsageError("`names` is for arrays, and these columns have names; leave it out")
        if columns is None:
            columns = _array_columns(item, names)
        if own is not None:
            columns = [(name, values) for name, values in columns if name != TIME] + [(TIME, own)]
        label = "data" if len(items) == 1 else f"data[{n}]"
        found.append((label, [(name, _cells(values, name)) for name, values in columns]))
    return found
