"""Count, range and first three moments of a stream of values, merged without round-off.

A float is an integer times a power of two, so Σx, Σx² and Σx³ are rational and are kept exactly.
Adding them is then associative and commutative, and the central sums

    Σ(x − mean)² = Σx² − (Σx)²/count
    Σ(x − mean)³ = Σx³ − 3·Σx·Σx²/count + 2·(Σx)³/count²

lose nothing to cancellation. No result depends on the blocks or on the order of merging.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from operator import lshift, mul

import numpy as np

MANTISSA_BITS = 53


@dataclass(frozen=True)
class Moments:
    """A summary of some values. `Moments()` holds none, and `a + b` holds those of both."""

    count: int = 0
    min: float = math.inf
    max: float = -math.inf
    total: Fraction = Fraction(0)
    squares: Fraction = Fraction(0)
    cubes: Fraction = Fraction(0)

    @classmethod
    def of(cls, values: np.ndarray) -> Moments:
        """Summarise an array of finite values."""
        values = np.asarray(values, dtype=np.float64).ravel()
        if values.size == 0:
            return cls()
        if not values.any():  # as the penalties are, without targets
            return cls(count=values.size, min=0.0, max=0.0)
        finite = np.isfinite(values)
        if not finite.all():
            index = int(finite.argmin())
            raise ValueError(f"values[{index}] is {values[index]}, not a finite number")
        integers, scale = _as_integers(values)
        squares = list(map(mul, integers, integers))
        return cls(
            count=values.size,
            # Adding 0.0 turns −0.0 into 0.0: otherwise the first zero met would set the sign.
            min=float(values.min()) + 0.0,
            max=float(values.max()) + 0.0,
            total=sum(integers) * scale,
            squares=sum(squares) * scale**2,
            cubes=sum(map(mul, squares, integers)) * scale**3,
        )

    def __add__(self, other: Moments) -> Moments:
        return Moments(
            count=self.count + other.count,
            min=min(self.min, other.min),
            max=max(self.max, other.max),
            total=self.total + other.total,
            squares=self.squares + other.squares,
            cubes=self.cubes + other.cubes,
        )

    @property
    def mean(self) -> float:
        """The mean, correctly rounded; NaN if there is no value."""
        return float(self.total / self.count) if self.count else math.nan

    @property
    def se(self) -> float:
        """The standard error of the mean; NaN for fewer than two values."""
        if self.count < 2:
            return math.nan
        return math.sqrt(self._central_squares() / (self.count * (self.count - 1)))

    @property
    def jump(self) -> float:
        """The third central moment over the second: skewness, in the units of the values.

        For a constant plus rare jumps of one size it is that size, with its sign. It is 0 for
        symmetric or equal values.
        """
        if self.min >= self.max:
            return 0.0
        mean = self.total / self.count
        central_cubes = self.cubes - 3 * mean * self.squares + 2 * mean**2 * self.total
        return float(central_cubes / self._central_squares())

    def _central_squares(self) -> Fraction:
        return self.squares - self.total**2 / self.count


def _as_integers(values: np.ndarray) -> tuple[list[int], Fraction]:
    """Python integers and one power of two, such that values[i] = integers[i] · scale exactly."""
    mantissas, exponents = np.frexp(values)
    lowest = int(exponents.min())
    digits = np.ldexp(mantissas, MANTISSA_BITS).astype(np.int64)
    integers = list(map(lshift, digits.tolist(), (exponents - lowest).tolist()))
    return integers, Fraction(2) ** (lowest - MANTISSA_BITS)
