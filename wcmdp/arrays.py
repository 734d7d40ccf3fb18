"""Names for the array types, and short floats as long ones."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that compiled loops skip the test for negative indices
Streams = NDArray[np.uint64]  # the states of random streams, four words each

_POWERS = np.array([float(10**k) for k in range(23)])  # these are exact as floats
_CHUNK = 2**15  # numbers at a time, so that they stay in the processor's cache


def widened(value: Any) -> Any:
    """Short floats by way of their decimals: float32's 0.29 is too far below 0.29 for a floor."""
    is_numpy = isinstance(value, np.ndarray | np.floating)
    if not is_numpy or value.dtype not in (np.float16, np.float32):
        return value
    if value.size < _CHUNK or value.dtype == np.float16:
        return value.astype(str).astype(np.float64)
    chunks = np.array_split(value.ravel(), value.size // _CHUNK)
    return np.concatenate([_shortest(chunk) for chunk in chunks]).reshape(value.shape)


def _shortest(short: NDArray[Any]) -> Floats:
    """The shortest decimals that give these float32 numbers. Printing them is far slower."""
    wide = short.astype(np.float64)
    with np.errstate(all="ignore"):
        places = 5 - np.floor(np.log10(np.abs(wide)))  # after the point, for six digits
        usual = (places >= 0) & (places + 3 < len(_POWERS))
        places, result = np.where(usual, places, 0).astype(np.intp), wide
        for more in (3, 2, 1, 0):
            power = _POWERS[places + more]
            rounded = np.rint(wide * power) / power
            result = np.where(rounded.astype(np.float32) == short, rounded, result)
    odd = ~usual & (short != 0)
    result[odd] = short[odd].astype(str).astype(np.float64)
    return result
