"""Dates and durations, in any of their forms, as seconds."""

import datetime
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SECOND = np.timedelta64(1, "s")
_NUMBER = r"(\d+(?:\.\d*)?)"
# ISO 8601 without months and years, which have no fixed length.
_DURATION = re.compile(
    rf"(-)?P(?:{_NUMBER}W)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_SECONDS_IN_PARTS = [604800, 86400, 3600, 60, 1]
_DATE = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?)(Z|[+-]\d\d:?\d\d)?")
# A number of seconds, or a duration.
Span = float | datetime.timedelta | np.timedelta64 | str
_Time = np.datetime64 | np.timedelta64


def is_missing(value: Any) -> bool:
    """Whether `value` is one of the ways to say that there is none."""
    return value is None or str(value) in ("", "nan", "NaT", "<NA>", "None")


def _from_text(text: str) -> _Time | None:
    if date := _DATE.fullmatch(text):
        zone = (date[2] or "Z").replace("Z", "+0000").replace(":", "")
        minutes = int(zone[:3]) * 60 + int(zone[0] + zone[3:])
        return np.datetime64(date[1]) - np.timedelta64(minutes, "m")
    if (duration := _DURATION.fullmatch(text)) and text[-1] in "WDHMS":
        parts = zip(duration.groups()[1:], _SECONDS_IN_PARTS, strict=True)
        total = sum(float(count or 0) * size for count, size in parts)
        return np.timedelta64(round(total * (-1e9 if duration[1] else 1e9)), "ns")
    return None


def is_duration(text: str) -> bool:
    """Whether `text` is a duration in the form of ISO 8601, such as PT0.05S."""
    return text.startswith("P") and _from_text(text) is not None


def _in_numpy(value: Any) -> _Time | None:
    """One date or duration in NumPy's form. Anything else is None."""
    if hasattr(value, "as_py"):
        value = value.as_py()
    if isinstance(value, datetime.date | datetime.timedelta) and hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.datetime64 | np.timedelta64):
        return value
    if isinstance(value, datetime.datetime):
        offset = value.utcoffset() or datetime.timedelta()
        return np.datetime64(value.replace(tzinfo=None) - offset)
    if isinstance(value, datetime.date):
        return np.datetime64(value)
    if isinstance(value, datetime.time):
        midnight = datetime.datetime.min
        value = datetime.datetime.combine(midnight, value, tzinfo=None) - midnight
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    return _from_text(value.strip()) if isinstance(value, str) else None


def _times(values: Any) -> NDArray[Any] | None:
    """`values` as an array of dates or of durations, if they all are such or are missing."""
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        return np.asarray(values, dtype="datetime64[ns]")
    array = np.asarray(values)
    if array.dtype.kind in "Mm":
        return array
    if array.dtype.kind not in "OU":
        return None
    found: list[_Time | None] = []
    for value in array.flat:
        time = None if is_missing(value) else _in_numpy(value)
        if time is None and not is_missing(value):
            return None
        found.append(time)
    kinds = {type(time) for time in found if time is not None}
    if len(kinds) != 1:
        return None
    (kind,) = kinds
    return np.array([kind("NaT") if time is None else time for time in found]).reshape(array.shape)


def seconds(values: Any) -> NDArray[np.float64] | None:
    """Durations in seconds, and dates in seconds since the first. None if `values` are neither."""
    array = _times(values)
    if array is None:
        return None
    if np.ma.isMaskedArray(values):
        array = np.where(np.ma.getmaskarray(values), array.dtype.type("NaT"), array)
    if array.dtype.kind == "M":
        if array.ndim == 0:
            raise TypeError("one date is no span of time; give seconds, or a duration")
        known = array[~np.isnat(array)]
        array = array.astype(np.result_type(array, "datetime64[s]"))
        array = array - (known[0] if len(known) else array)
    if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):
        raise TypeError("their unit has no fixed length in seconds")
    return np.asarray(array / _SECOND, dtype=np.float64)
