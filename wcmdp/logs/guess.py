"""Choose the spelling of a log's times, where no option gives it and no fit has settled it."""

import re
from collections.abc import Sequence

import numpy as np

from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs.codes import CODES, UNIT_OF_CODE
from wcmdp.logs.column import Column
from wcmdp.logs.numbers import read_numbers
from wcmdp.logs.spellings import (
    dates_by,
    is_plainly_dated,
    order_of,
    plain_dates,
    refuse_if_swapped,
)
from wcmdp.logs.steps import Step
from wcmdp.support.warning import warn

MOST_PERIODS = 50_000  # a column with more distinct values holds no codes: days give 137 years
YEARS = range(1800, 2201)
# A column in which this share of the rows are codes has a mistyped code, not plain numbers.
MOSTLY_CODES = 0.75
# Weeks that are nearly all from 1 to 12 are months, with one mistyped. Those of a season, from 1 to
# 13, are 92% so.
MOSTLY_MONTHS = 0.95
LEAST_JUMP = 40  # between codes as numbers, where a year or a month ends: 202353 to 202401 is 48
_YEAR_DOT_PART = re.compile(r"(?:19|20)\d\d[.,](\d\d?)")


def guess_spelling(columns: Sequence[Column], step: Step | None, decimal: str | None) -> str:
    """Return the spelling of the columns of times of a log's tables. A given step narrows it."""
    spelling = _code_of(columns, step)
    if spelling is not None:
        return spelling
    undated = [column for column in columns if _is_undated(column, decimal)]
    if not undated:
        return _order_of_dates(list(columns))

    are_years = all(np.isin(read_numbers(column, decimal), YEARS).all() for column in undated)
    if are_years:
        return "years"
    if len(undated) < len(columns):
        dated = next(column for column in columns if not _is_undated(column, decimal))
        raise ModelError(
            f"the times in {undated[0].file} are numbers, but those in {dated.file} are dates; "
            "spell them alike"
        )
    for column in undated:
        _refuse_mistyped_code(column, ("months", "weeks", "days"), MOSTLY_CODES, "numbers")
    return "numbers"


def _order_of_dates(columns: list[Column]) -> str:
    order = order_of(columns)
    for column in columns:
        refuse_if_swapped(column)
    return "ymd" if all(map(is_plainly_dated, columns)) else order


def _is_undated(column: Column, decimal: str | None) -> bool:
    """Whether most of its rows are numbers. The others are then the ones to be refused."""
    if column.holds("iufM"):
        return not column.holds("M")
    if is_plainly_dated(column):
        return False
    is_number = ~np.isnan(read_numbers(column, decimal))
    return bool(2 * column.uses[is_number].sum() >= len(column))


def _code_of(columns: Sequence[Column], step: Step | None) -> str | None:
    """Return the code that fits every column but those of plain dates, and at least one."""
    if any(len(column.values) > MOST_PERIODS and column.holds("iuf") for column in columns):
        return None
    candidates = [c for c in columns if not c.holds("M") and len(c.values) <= MOST_PERIODS]
    counts_numbers = step is not None and step.unit is None
    for spelling in _codes_to_try(candidates, step):
        fitting = [c for c in candidates if not np.isnat(dates_by(c, spelling)).any()]
        others = [c for c in candidates if not any(c is column for column in fitting)]
        if not fitting or any(np.isnat(plain_dates(column)).any() for column in others):
            continue
        if spelling == "quarters" and counts_numbers:  # day numbers of five digits look the same
            _warn_of_quarters(fitting[0])
            return None
        if UNIT_OF_CODE.get(spelling) == "week" and not (step and step.unit == "week"):
            _refuse_mistyped_code(fitting[0], ("months",), MOSTLY_MONTHS, spelling)
        return spelling
    return None


def _codes_to_try(columns: Sequence[Column], step: Step | None) -> list[str]:
    dotted = [column for column in columns if all(map(_YEAR_DOT_PART.fullmatch, column.tidy_texts))]
    if dotted:
        return _dotted_codes(dotted, step)
    if step is not None and step.unit == "week":  # then 202401 to 202412 are no months
        return [code for code in CODES if code != "months"]
    return list(CODES)


def _dotted_codes(columns: Sequence[Column], step: Step | None) -> list[str]:
    """2023.1 may be a fraction of a year, a quarter, January, or an October that lost its zero."""
    if step is not None and step.unit is None:
        return []
    parts = {text[5:] for column in columns for text in column.tidy_texts}
    unit = step.unit if step else None
    if unit == "week":
        return ["weeks", "epiweeks"]
    if parts <= set("1234") and unit != "month":
        return ["quarters"] if len(parts) > 1 or unit else []
    if not parts & set("23456789"):
        return ["months"]
    if not parts <= set(map(str, range(1, 13))) or not (unit or parts & {"10", "11", "12"}):
        return []
    if "1" in parts and "10" not in parts and parts & {"11", "12"}:
        for column in columns:
            is_unclear = [text[5:] == "1" for text in column.tidy_texts]
            if any(is_unclear):
                why = "as a number, that is both January and October; write the months as 2023-01"
                column.refuse(column.first_of(is_unclear), why)
    return ["%Y.%m"]


def _warn_of_quarters(column: Column) -> None:
    if len({text[:4] for text in column.tidy_texts}) > 1:  # within a year, the readings agree
        warn(
            f"{column.name} is read as plain numbers, since step is one; if {column.tidy_texts[0]} "
            "is a year and a quarter, give step=quarter, and otherwise dates=numbers",
            LogWarning,
        )


def _refuse_mistyped_code(
    column: Column, codes: Sequence[str], least_share: float, other_spelling: str
) -> None:
    """Refuse a column that is nearly all of one code, if the other reading leaves a hole."""
    if len(column.values) > MOST_PERIODS:
        return
    if not all(text.isdecimal() and len(text) in (6, 8) for text in column.tidy_texts):
        return
    numbers = np.array(column.tidy_texts, np.int64)
    for code in codes:
        fits = ~np.isnat(dates_by(column, code))
        jump = np.diff(np.sort(numbers[fits])).max(initial=0)
        if jump >= LEAST_JUMP and column.uses[fits].sum() >= least_share * len(column):
            column.refuse(
                column.first_of(~fits),
                f"the other times are {code}, but that is none; correct it, or give "
                f"dates={other_spelling} if they are not",
            )
