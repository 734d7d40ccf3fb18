"""Numbers and labels as text."""

import math
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from pipeline.rows import Row
from wcmdp.statistics import ZERO_GAP, exponent_interval

LISTED = 6


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return ""
    if abs(value) < ZERO_GAP:
        return "0"
    return exact_number(value, digits)


def exact_number(value: float, digits: int = 3) -> str:
    """For a value that is not round-off, however small it is."""
    written = f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return written.replace("inf", "∞").replace("-", "−")


def interval(low: float, high: float, digits: int = 3) -> str:
    """Rounded outwards, so that it never looks narrower than it is."""

    def end(value: float, rounding: str) -> str:
        rounded = Context(digits, rounding).create_decimal(f"{value + 0.0:.14g}")  # −0 is 0
        return exact_number(float(rounded), digits)

    left, right = "[" if low > -math.inf else "(", "]" if high < math.inf else ")"
    return f"{left}{end(low, ROUND_FLOOR)}, {end(high, ROUND_CEILING)}{right}"


def slope(exponent: float) -> str:
    return f"{exponent:.2f}".replace("-", "−")


def slope_interval(rate: Row) -> str:
    return exponent_interval(rate).replace("-", "−")


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def listed(names: Iterable[str], limit: int = LISTED) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - limit:,} more" if len(distinct) > limit else ""
    return ", ".join(distinct[:limit]) + more


def natural(name: str) -> tuple[str, str]:
    """A sort key that puts horizon=5 before horizon=10, and budget=0.25 before budget=0.3."""
    return re.sub(r"(?<![.0-9])[0-9]+", lambda digits: digits[0].zfill(20), name), name


def escaped(char: str) -> str:
    return char.encode("unicode_escape").decode()


def shortened(text: str, limit: int) -> str:
    """Cut in the middle, as names often differ only at their ends."""
    return text if len(text) <= limit else f"{text[: limit // 2]}…{text[1 - limit // 2 :]}"
