"""Codes of periods, such as 202312, which are dates only if their whole column is.

Each reader gives the first day of the period in tidy text, or None if that is no such code.
"""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress

Day = datetime.datetime | None

_YEAR = r"((?:19|20)\d\d)"
_FISCAL = re.compile(r"(fy ?)?(\d{4})(?:[-/](\d\d|\d{4}))?", re.IGNORECASE)
_QUARTER = re.compile(rf"{_YEAR}[.,]?([1-4])")
# As a number, 2023.10 has lost its last zero.
_MONTH = re.compile(rf"{_YEAR}(?:[.,]?(0[1-9]|1[0-2])|[.,]1)")
_WEEK = re.compile(rf"{_YEAR}(?:[- ]?w|[.,])?(\d\d)", re.IGNORECASE)
_DAY = re.compile(rf"{_YEAR}(\d\d)(\d\d)")
_WEEK_LENGTH = datetime.timedelta(weeks=1)


def _fiscal_year(text: str) -> Day:
    """FY2009, or 2008-09."""
    found = _FISCAL.fullmatch(text)
    if not found:
        return None
    mark, first, second = found.groups()
    is_fiscal = str(int(first) + 1).endswith(second) if second else bool(mark)
    return datetime.datetime(int(first), 1, 1) if is_fiscal and int(first) else None


def _quarter(text: str) -> Day:
    found = _QUARTER.fullmatch(text)
    return datetime.datetime(int(found[1]), 3 * int(found[2]) - 2, 1) if found else None


def _month(text: str) -> Day:
    found = _MONTH.fullmatch(text)
    return datetime.datetime(int(found[1]), int(found[2] or 10), 1) if found else None


def _iso_week(text: str) -> Day:
    if found := _WEEK.fullmatch(text):
        with suppress(ValueError):
            return datetime.datetime.fromisocalendar(int(found[1]), int(found[2]), 1)
    return None


def _epidemiological_week(text: str) -> Day:
    """The weeks of health records (MMWR). They begin on Sunday, so other years have a week 53."""
    found = _WEEK.fullmatch(text)
    if not found:
        return None
    year = int(found[1])
    sunday = _first_sunday(year) + (int(found[2]) - 1) * _WEEK_LENGTH
    return sunday if _first_sunday(year) <= sunday < _first_sunday(year + 1) else None


def _first_sunday(year: int) -> datetime.datetime:
    """Week 1 is the one that holds 4 January."""
    fourth = datetime.datetime(year, 1, 4)
    return fourth - datetime.timedelta(days=fourth.isoweekday() % 7)


def _day(text: str) -> Day:
    if found := _DAY.fullmatch(text):
        with suppress(ValueError):
            return datetime.datetime(int(found[1]), int(found[2]), int(found[3]))
    return None


# By their names as values of `dates=`, in the order in which they are tried.
CODES: dict[str, Callable[[str], Day]] = {
    "fiscal": _fiscal_year,
    "quarters": _quarter,
    "months": _month,
    "weeks": _iso_week,
    "epiweeks": _epidemiological_week,
    "days": _day,
}
UNIT_OF_CODE = {
    "fiscal": "year",
    "quarters": "quarter",
    "months": "month",
    "weeks": "week",
    "epiweeks": "week",
    "days": "day",
}
