"""A column's cells as times, by one *spelling*. A spelling is a value of the option `dates`.

    numbers          plain numbers
    years            the same, but a date counts as its year
    ymd              dates in which the order of day and month is plain, as in 2024-01-31
    dmy, mdy         dates, with that order for 01/02/2024
    swapped          dates of which a spreadsheet has swapped the day and month where it could
    a code's name    such as `months` for 202312; see `codes`
    a pattern        such as %m%y

Times are numbers or datetime64[s]. A column of plain dates fits every spelling but the first.
"""

import datetime
import re
from contextlib import suppress

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.logs.codes import CODES
from wcmdp.logs.column import Column
from wcmdp.logs.dates import ORDERS, is_iso, read_by_pattern, read_date
from wcmdp.logs.numbers import read_numbers
from wcmdp.support.spelling import NUMBER, number

Times = np.ndarray
NUMBERED = ("numbers", "years")
NAMES = (*NUMBERED, "ymd", *ORDERS, "swapped", *CODES)
DATES = "datetime64[s]"
LARGEST_TIME = 2**62  # so that the difference of two is a whole number of 64 bits too
EXACT_FLOATS = 2**53
_ISO_TO_THE_SECOND = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_MONTH_DOT_YEAR = re.compile(r"\d\d?[.,](19|20)\d\d")
_PADDED_MONTH = re.compile(r"\d{4}[.,]0\d")
_OCTOBER_AS_A_NUMBER = re.compile(r"\d{4}[.,]1")


def check_spelling(dates: object) -> None:
    is_pattern = isinstance(dates, str) and re.search("%[yYG]", dates)
    if dates is not None and dates not in NAMES and not is_pattern:
        raise ModelError(
            f"dates is {dates!r}; give a pattern that has a year, such as %m%y, or choose from "
            f"{', '.join(NAMES)}"
        )


def read_times(column: Column, spelling: str, decimal: str | None, advice: str = "") -> Times:
    """Return each distinct value's time. `advice` ends the message if a cell does not fit."""
    if spelling == "years" and is_plainly_dated(column):
        return np.asarray(plain_dates(column).astype("datetime64[Y]").astype(np.int64) + 1970)
    if spelling in NUMBERED:
        return _numbers(column, decimal, advice)
    if spelling == "swapped":
        return _unswapped(column)
    if spelling == "ymd":
        spelling = order_of([column])

    dates = dates_by(column, spelling)
    is_misfit = np.isnat(dates)
    if is_misfit.all() and is_plainly_dated(column):
        return plain_dates(column)
    if is_misfit.any():
        column.refuse(column.first_of(is_misfit), f"that does not fit dates={spelling}{advice}")
    return dates


def dates_by(column: Column, spelling: str) -> Times:
    """Return each distinct value's date by a dated spelling, or NaT if it does not fit."""
    if column.holds("M"):
        return np.asarray(column.values).astype(DATES)
    texts = column.tidy_texts
    if spelling in CODES:
        return np.array(list(map(CODES[spelling], texts)), DATES)
    if spelling in ORDERS:
        return _in_order(column, spelling)
    if any(map(_PADDED_MONTH.fullmatch, texts)):
        texts = [f"{text}0" if _OCTOBER_AS_A_NUMBER.fullmatch(text) else text for text in texts]
    dates = [
        _as_datetime(value) or read_by_pattern(text, spelling)
        for value, text in zip(column.values, texts, strict=True)
    ]
    return np.array(dates, DATES)


def plain_dates(column: Column) -> Times:
    """Return the dates that read the same in both orders of day and month, and NaT for others."""
    day_first, month_first = (dates_by(column, order) for order in ORDERS)
    return np.where(day_first == month_first, day_first, np.datetime64("NaT"))


def is_plainly_dated(column: Column) -> bool:
    if column.holds("iuf"):
        return False
    return not np.isnat(plain_dates(column)).any()


def order_of(columns: list[Column]) -> str:
    """Return the one order of day and month that fits all cells. If both do, they must agree."""
    readings = {order: [dates_by(column, order) for column in columns] for order in ORDERS}
    misfits = {order: sum(np.isnat(x).sum() for x in readings[order]) for order in ORDERS}
    order = min(ORDERS, key=misfits.__getitem__)
    for column, dates in zip(columns, readings[order], strict=True):
        if np.isnat(dates).any():
            why = "expected numbers, or dates such as 2024-01-31 in one order; dates= takes others"
            column.refuse(column.first_of(np.isnat(dates)), why)
    if any(misfits.values()):
        return order

    for column, day_first, month_first in zip(columns, *readings.values(), strict=True):
        if (day_first != month_first).any():
            code = column.first_of(day_first != month_first)
            one, other = (f"{dates[code].item():%d %B}" for dates in (day_first, month_first))
            why = f"that is {one} with dates=dmy, and {other} with dates=mdy, so give one of them"
            column.refuse(code, why)
    return order


def refuse_if_swapped(column: Column) -> None:
    """Refuse a column that a spreadsheet seems to have read in the wrong order of day and month.

    It then makes a date cell of each text whose day is 12 or less, and leaves the others as text.
    """
    if column.holds("iufM"):
        return
    is_date_cell = _date_cells(column)
    if is_date_cell.all() or not is_date_cell.any():
        return
    orders = [order for order in ORDERS if not np.isnat(dates_by(column, order)).any()]
    if len(orders) != 1:  # texts whose days are over 12 show their order
        return
    (order,) = orders
    dates = dates_by(column, order)
    days, months = _days_and_months(dates)
    would_change = is_date_cell & (days != months)
    if np.array_equal(days <= 12, is_date_cell) and would_change.any():
        code = column.first_of(would_change)
        as_it_is = dates[code].item()
        swapped = as_it_is.replace(day=as_it_is.month, month=as_it_is.day)
        column.refuse(
            code,
            "just the days up to 12 are date cells, and the others are text, so a spreadsheet "
            f"seems to have swapped day and month; that is {swapped:%d %B} with dates=swapped, and "
            f"{as_it_is:%d %B} with dates={order}, so give one of them",
        )


def _unswapped(column: Column) -> Times:
    dates = dates_by(column, order_of([column]))
    days, months = _days_and_months(dates)
    is_date_cell = np.ones(len(dates), bool) if column.holds("M") else _date_cells(column)
    if (days[is_date_cell] > 12).any():  # no swap can have made these
        return dates
    month_starts = dates.astype("datetime64[M]")
    time_of_day = dates - dates.astype("datetime64[D]")
    swapped_days = (month_starts + (days - months)).astype("datetime64[D]") + (months - 1)
    return np.where(is_date_cell, swapped_days + time_of_day, dates)


def _date_cells(column: Column) -> np.ndarray:
    """[value], which are dates to a spreadsheet. It writes those to a text file as 2024-01-31."""
    return np.array(list(map(is_iso, column.tidy_texts)))


def _days_and_months(dates: Times) -> tuple[np.ndarray, np.ndarray]:
    month_starts = dates.astype("datetime64[M]")
    days = (dates.astype("datetime64[D]") - month_starts).astype(np.int64) + 1
    return days, month_starts.astype(np.int64) % 12 + 1


def _in_order(column: Column, order: str) -> Times:
    key = f"dates in the order {order}"
    if key not in column.readings:
        column.readings[key] = _read_in_order(column, order)
    return column.readings[key]


def _read_in_order(column: Column, order: str) -> Times:
    texts = column.tidy_texts
    if all(map(_ISO_TO_THE_SECOND.fullmatch, texts)):  # times of day make many distinct texts
        with suppress(ValueError):
            return np.array(texts, DATES)
    dates = [
        _as_datetime(value) or (read_date(text, order) if _may_be_a_date(value, text) else None)
        for value, text in zip(column.values, texts, strict=True)
    ]
    return np.array(dates, DATES)


def _may_be_a_date(value: object, text: str) -> bool:
    """What looks like a number is a date only as 20240131, or as the text 01.2024."""
    if not NUMBER.fullmatch(text):
        return True
    return text.isdecimal() or (isinstance(value, str) and bool(_MONTH_DOT_YEAR.fullmatch(text)))


def _as_datetime(value: object) -> datetime.datetime | None:
    """A time keeps its clock, and drops its zone."""
    if isinstance(value, datetime.datetime):
        return datetime.datetime(*value.timetuple()[:6])
    if isinstance(value, datetime.date):
        return datetime.datetime(value.year, value.month, value.day)
    return None


def _numbers(column: Column, decimal: str | None, advice: str) -> Times:
    """Return whole numbers if all are whole, and otherwise floats."""
    if column.holds("M"):
        numbers = np.full(len(column.values), np.nan)
    else:
        numbers = read_numbers(column, decimal)
    is_wrong = ~(np.abs(numbers) < LARGEST_TIME)
    if is_wrong.any():
        why = f"expected a number in plain digits{advice or ', or dates in every row'}"
        column.refuse(column.first_of(is_wrong), why)
    if (numbers % 1).any():
        return numbers
    if np.abs(numbers).max() <= EXACT_FLOATS:
        return numbers.astype(np.int64)
    if column.holds("iuf"):
        return np.asarray(column.values).astype(np.int64)
    exact = [number(text) or value for text, value in zip(column.tidy_texts, numbers, strict=True)]
    return np.array(list(map(int, exact)), np.int64)
