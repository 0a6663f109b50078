"""Arrays to and from the bytes that the native module takes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import UsageError
from ._times import seconds

Array = NDArray[np.float64]


def floats(values: Any, name: str) -> Array:
    """`values` as real numbers, with NaN for what is masked. Dates and durations are seconds."""
    try:
        if (times := seconds(values)) is not None:
            return times
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"`{name}` must hold real numbers: {error}") from None


def unpacked(data: bytearray, *shape: int) -> Array:
    """The array that `data` are the bytes of."""
    return np.frombuffer(data, dtype=np.float64).reshape(shape)
