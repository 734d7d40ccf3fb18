"""A swept value as a number, and the order in which swept values are sorted."""

import json
import math
import re
from fractions import Fraction

SortKey = tuple[int, object]  # the kind of a value, and then its place among those of its kind
_NUMBER, _LIST, _TEXT, _NULL = range(4)  # the kinds, in their order
_FRACTION = re.compile(r"\s*(-?\d+(?:\.\d+)?)\s*/\s*(\d+(?:\.\d+)?)\s*")


def as_number(value: object) -> float | None:
    """Return the number that a value stands for, if any: 0.1, [0.1] and "10/100" are all 0.1."""
    if isinstance(value, list) and len(value) == 1:
        return as_number(value[0])
    if isinstance(value, str):
        return _fraction(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return None


def _fraction(text: str) -> float | None:
    match = _FRACTION.fullmatch(text)
    if match is None:
        return None
    numerator, denominator = match.groups()
    if float(denominator) == 0:
        return None
    return float(Fraction(numerator) / Fraction(denominator))


def numbers_if_possible(values: list[object]) -> list[object]:
    """Return the values as numbers if all but the nulls stand for one, and else as they are."""
    numbers: list[object] = [as_number(value) for value in values]
    return numbers if numbers.count(None) == values.count(None) else values


def value_order(value: object) -> SortKey:
    """Return a sort key that puts numbers first, then lists, then text, and null last."""
    number = as_number(value)
    if number is not None and not math.isnan(number):
        return _NUMBER, number
    if isinstance(value, list):
        return _LIST, [value_order(item) for item in value]
    if value is None:
        return _NULL, ""
    if isinstance(value, str):
        return _TEXT, value
    return _TEXT, json.dumps(value, default=repr)
