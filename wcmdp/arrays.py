"""Names for the array types, and the conversion of float16 and float32 numbers to float64."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Indices = NDArray[np.uint32]  # unsigned, so that compiled loops skip the test for negative indices
Streams = NDArray[np.uint64]  # the states of random streams, four words each

# A user's array, sparse matrix, frame or nested lists of them, in code that tells these apart by
# their attributes. They share no static type. Code that only hands such a value on says `object`.
ArrayInput = Any

_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # all that are exact as float64
_CHUNK = 2**15  # numbers at a time, so that they stay in the processor's cache
# Six significant digits survive a trip through float32, and nine identify any float32.
_FEWEST_DIGITS = 6
_EXTRA_DIGITS = 3


def widened(value: object) -> ArrayInput:
    """Convert float16 and float32 to the float64 of their printed decimals; leave the rest alone.

    A plain cast would put float32's 0.29 so far below 0.29 that 100 × 0.29 is floored to 28.
    """
    if not isinstance(value, np.ndarray | np.floating):
        return value
    if value.dtype not in (np.float16, np.float32):
        return value
    if value.size < _CHUNK or value.dtype == np.float16:
        return value.astype(str).astype(np.float64)
    chunks = np.array_split(value.ravel(), value.size // _CHUNK)
    return np.concatenate([_shortest_decimals(chunk) for chunk in chunks]).reshape(value.shape)


def _shortest_decimals(singles: NDArray[np.float32]) -> Floats:
    """Return the shortest decimals that round to these float32 numbers. Printing is far slower."""
    doubles = singles.astype(np.float64)
    shortest = doubles
    with np.errstate(all="ignore"):
        exponents = np.floor(np.log10(np.abs(doubles)))
        decimal_places = _FEWEST_DIGITS - 1 - exponents
        in_range = (decimal_places >= 0) & (decimal_places + _EXTRA_DIGITS < len(_POWERS_OF_TEN))
        decimal_places = np.where(in_range, decimal_places, 0).astype(np.intp)
        for extra in range(_EXTRA_DIGITS, -1, -1):  # the fewest digits come last, and so win
            power = _POWERS_OF_TEN[decimal_places + extra]
            rounded = np.rint(doubles * power) / power
            shortest = np.where(rounded.astype(np.float32) == singles, rounded, shortest)
    to_print = ~in_range & (singles != 0)
    shortest[to_print] = singles[to_print].astype(str).astype(np.float64)
    return shortest
