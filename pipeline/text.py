"""Numbers and labels as text."""

import math
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from pipeline.rows import Row, distinct
from wcmdp.statistics import ZERO_GAP, exponent_interval

MAX_LISTED = 6  # names in one sentence; the others are only counted
MAX_IN_FULL = 1e9  # larger numbers get an exponent, as their digits would be too many to read
PADDED_DIGITS = 20  # enough for any 64-bit integer


def number(value: float | None, digits: int = 3) -> str:
    """Write a result. None is left blank, and a value as small as round-off is written as 0."""
    if value is None:
        return ""
    if abs(value) < ZERO_GAP:
        return "0"
    return exact_number(value, digits)


def exact_number(value: float, digits: int = 3) -> str:
    """Write a value that is not round-off, however small it is."""
    needs_exponent_from = 10**digits - 0.5  # where the format `g` would turn to 1e+03
    if needs_exponent_from <= abs(value) < MAX_IN_FULL:
        written = f"{value:,.0f}"
    else:
        written = f"{value:.{digits}g}"
    return with_minus_signs(written.replace("inf", "∞"))


def interval(low: float, high: float, digits: int = 3) -> str:
    """Write an interval, rounded outwards so that it never looks narrower than it is."""
    opening = "[" if low > -math.inf else "("
    closing = "]" if high < math.inf else ")"
    lower_end = _rounded(low, digits, ROUND_FLOOR)
    upper_end = _rounded(high, digits, ROUND_CEILING)
    return f"{opening}{lower_end}, {upper_end}{closing}"


def _rounded(value: float, digits: int, rounding: str) -> str:
    # Adding 0 turns −0 into 0. The last digits are dropped, so that round-off is not rounded up.
    cleaned = f"{value + 0.0:.14g}"
    rounded = Context(digits, rounding).create_decimal(cleaned)
    return exact_number(float(rounded), digits)


def with_interval(mean: float, low: float, high: float) -> str:
    """Write an estimate and then its interval, as in `0.2 [0.18, 0.22]`."""
    return f"{number(mean)} {interval(low, high)}"


def percent(chance: float) -> str:
    """Write a chance in percent. Only 0 and 1 themselves are written as 0% and 100%."""
    tenths = round(1000 * chance)
    if 0 < chance < 1:
        tenths = min(max(tenths, 1), 999)
    return f"{tenths / 10:g}%"


def chance_with_interval(chance: float, low: float, high: float) -> str:
    """Write a chance and its interval, which is rounded outwards, as in `2.5% [0.8, 5.8]`."""
    return f"{percent(chance)} [{math.floor(1000 * low) / 10:g}, {math.ceil(1000 * high) / 10:g}]"


def slope(exponent: float) -> str:
    """Write a rate's exponent, which is the slope of the gap against N on logarithmic axes."""
    return with_minus_signs(f"{exponent:.2f}")


def slope_interval(rate: Row) -> str:
    """Write the interval of a rate's exponent."""
    return with_minus_signs(exponent_interval(rate))


def with_minus_signs(text: str) -> str:
    """Replace the hyphens in a number by true minus signs."""
    return text.replace("-", "−")


def count(amount: int, noun: str) -> str:
    """Write an amount and its noun, as in `1 cell` or `2,000 cells`."""
    ending = "" if amount == 1 else "s"
    return f"{amount:,} {noun}{ending}"


def listed(names: Iterable[str], limit: int = MAX_LISTED) -> str:
    """List the first `limit` distinct names, and say how many others there are."""
    names = distinct(names)
    text = ", ".join(names[:limit])
    if len(names) > limit:
        text += f" and {len(names) - limit:,} more"
    return text


def joined(*parts: str, separator: str = ", ") -> str:
    """Join those of the parts that are not empty."""
    return separator.join(part for part in parts if part)


def natural_order(name: str) -> tuple[str, str]:
    """Return a sort key that puts horizon=5 before horizon=10, and budget=0.25 before budget=0.3.

    Whole numbers are padded with zeros. Digits after a point already sort rightly as text.
    """
    padded = re.sub(r"(?<![.0-9])[0-9]+", lambda digits: digits[0].zfill(PADDED_DIGITS), name)
    return padded, name


def escaped(char: str) -> str:
    """Write a character as Python's escape for it."""
    return char.encode("unicode_escape").decode()


def shortened(text: str, limit: int) -> str:
    """Cut a text that is too long in its middle, as names often differ only at their ends."""
    if len(text) <= limit:
        return text
    half = limit // 2
    return f"{text[:half]}…{text[1 - half :]}"
