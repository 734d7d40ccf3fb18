"""A column's cells as numbers, with a decimal point or comma, and with or without thousands marked.

Only a cell such as 1.250 or 1,250 has two readings. The option `decimal` settles it, or else the
column's other cells must.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Floats
from wcmdp.errors import LogWarning
from wcmdp.logs.column import Column
from wcmdp.support.spelling import GROUPED, NUMBER
from wcmdp.support.warning import warn

MARKS = {"point": ".", "comma": ","}  # by the values of the option `decimal`
_NAME_OF_MARK = {mark: name for name, mark in MARKS.items()}
_OTHER_MARK = {".": ",", ",": "."}
# A cell's two readings are 1,000 times apart, so this is the middle between them.
_HALFWAY = 1000**0.5
_WITH_THOUSANDS = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[., '])(\d{2,3}(?P=group))*\d{3}((?P<mark>[.,])\d+)?", re.ASCII
)


class _Cell(NamedTuple):
    number: float = np.nan  # NaN for a word. With two readings, this is the smaller one
    decimal_mark: str = ""  # the one that it shows to be decimal, if any
    unsure_mark: str = ""  # the one that may be decimal, or may mark thousands
    has_thousands: bool = False


def read_numbers(column: Column, decimal: str | None = None, near: Sequence[float] = ()) -> Floats:
    """Return each distinct value's number, or NaN for a word.

    `near` has numbers of the size that is expected, such as the edges of bins.
    """
    numbers, _ = _read(column, decimal, near)
    return numbers


def read_amounts(column: Column, decimal: str | None = None) -> Floats:
    """Return each row's number, which must be 0 or more."""
    checks.one_of("decimal", decimal, (None, *MARKS))
    numbers, is_guessed = _read(column, decimal, near=())
    is_wrong = ~((numbers >= 0) & (numbers < np.inf))
    if is_wrong.any():
        column.refuse(column.first_of(is_wrong), "expected a number from 0 up, in plain digits")
    if is_guessed.any():
        code = column.first_of(is_guessed)
        warn(
            f"{column.cell(code)}, and is read as the first of these: "
            f"{_two_readings(numbers[code], '.')}",
            LogWarning,
        )
    return numbers[column.codes]


def _read(column: Column, decimal: str | None, near: Sequence[float]) -> tuple[Floats, Bools]:
    """Return the numbers, and which of them took a point as decimal with nothing to show it."""
    is_guessed = np.zeros(len(column.values), bool)
    if column.holds("iuf"):
        return np.asarray(column.values, np.float64), is_guessed
    cells = list(map(_read_cell, column.values, column.tidy_texts))
    numbers = np.array([cell.number for cell in cells])
    unsure_marks = np.array([cell.unsure_mark for cell in cells])
    if decimal:
        other_mark = _OTHER_MARK[MARKS[decimal]]
        is_contrary = [cell.decimal_mark == other_mark for cell in cells]
        if any(is_contrary):
            column.refuse(column.first_of(is_contrary), f"that does not fit decimal={decimal}")
        return _with_thousands(numbers, unsure_marks == other_mark), is_guessed

    shown_marks = {cell.decimal_mark for cell in cells} - {""}
    sure_sizes = np.abs([*numbers[(unsure_marks == "") & np.isfinite(numbers)], *near])
    for mark in MARKS.values():
        is_unsure = unsure_marks == mark
        if not is_unsure.any() or shown_marks == {mark}:
            continue
        usual_if_decimal = np.median(np.abs(numbers[is_unsure]))
        seems_large = len(sure_sizes) > 0 and np.median(sure_sizes) > _HALFWAY * usual_if_decimal
        if shown_marks == {_OTHER_MARK[mark]} and (
            seems_large or any(cell.has_thousands for cell in cells)
        ):
            numbers = _with_thousands(numbers, is_unsure)
        elif mark == "." and not (shown_marks or column.decimal_commas or seems_large):
            is_guessed = is_unsure & (len(sure_sizes) == 0)
        else:
            code = column.first_of(is_unsure)
            column.refuse(
                code, f"that is {_two_readings(numbers[code], mark)}, so give one of them"
            )
    return numbers, is_guessed


def _read_cell(value: object, text: str) -> _Cell:
    if isinstance(value, Real | Decimal):
        return _Cell(float(value))
    if GROUPED.fullmatch(text):
        return _Cell(float(text.replace(",", ".")), unsure_mark=text[-4])
    if NUMBER.fullmatch(text):
        mark = next((mark for mark in MARKS.values() if mark in text), "")
        return _Cell(float(text.replace(",", ".")), decimal_mark=mark)
    found = _WITH_THOUSANDS.fullmatch(text)
    if not found or found["group"] == found["mark"]:
        return _Cell()
    number = float(text.replace(found["group"], "").replace(",", "."))
    mark = found["mark"] or _OTHER_MARK.get(found["group"], "")
    return _Cell(number, decimal_mark=mark, has_thousands=True)


def _with_thousands(numbers: Floats, is_grouped: Bools) -> Floats:
    return np.where(is_grouped, np.rint(1000 * numbers), numbers)


def _two_readings(number: float, mark: str) -> str:
    as_decimal = f"{number:g} with decimal={_NAME_OF_MARK[mark]}"
    return f"{as_decimal}, and {1000 * number:.0f} with decimal={_NAME_OF_MARK[_OTHER_MARK[mark]]}"


def readings_of(text: str) -> list[float]:
    """Return each number that tidy text may be, with nothing else to go by."""
    cell = _read_cell(text, text)
    return [cell.number, round(1000 * cell.number)] if cell.unsure_mark else [cell.number]
