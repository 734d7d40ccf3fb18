"""Dates in the spellings that spreadsheets write. A time keeps its clock and drops its zone."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

ORDERS = ("dmy", "mdy")

_FISCAL = re.compile(r"(fy ?)?(\d{4})(?:[-/](\d\d|\d{4}))?")
_CODE = re.compile(r"(19|20)\d{3,4}|(19|20)\d{6}")
_ISO = re.compile(r"\d{4}-\d\d")
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_TIME = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?"
    r" ?(?:z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_FORMS = [
    re.compile(form.replace("~", r"[-/., 年月]+"))
    for form in (
        r"(?P<y>\d{4})~(?P<m>\d\d?|[a-z]+)(~(?P<d>\d\d?))?[.日月]?",
        r"(?P<y>(19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4})[- ]?w(?P<week>\d\d?)",
        r"(?P<y>\d{4})[- ]?q(?P<quarter>[1-4])",
        r"(?P<d>\d\d?)(st|nd|rd|th)?~(?P<m>[a-z]+)~(?P<y>\d\d|\d{4})",
        r"(?P<m>[a-z]+)~(?P<d>\d\d?)(st|nd|rd|th)?~(?P<y>\d{4})",
        r"(?P<m>\d\d?|[a-z]+)~(?P<y>\d{4})",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4})",
        r"(?P<first>\d\d?)~(?P<second>\d\d?)~(?P<y>\d\d|\d{4})",
    )
]


def read_date(text: str, order: str) -> datetime.datetime | None:
    """The date in tidy text, if it is one. `order` tells how to read 01/02/2024."""
    if _ISO.match(text):
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    text, clock = _WEEKDAY.sub("", text.lower()), datetime.timedelta()
    if time := _TIME.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
        clock = datetime.timedelta(hours=hour, minutes=int(time[2]), seconds=int(time[3] or 0))
        text = text[: time.start()]
    for form in _FORMS:
        if found := form.fullmatch(text):
            with suppress(ValueError, OverflowError):
                return _day(found.groupdict(), order) + clock
    return None


def read_periods(texts: Sequence[str]) -> NDArray[np.datetime64] | None:
    """Dates, if all of a column's distinct texts are codes that none is on its own.

    These are fiscal years, as 2008-09 or FY2009, and 202312, 20234 or 202352 for a month, a
    quarter or a week. The array's unit is the period, or days for a week and for 20240131.
    """
    fiscal = [_FISCAL.fullmatch(text.lower()) for text in texts[:1000]]
    if len(fiscal) == len(texts) and all(m and _is_fiscal(*m.groups()) for m in fiscal):
        return np.array([m[2] for m in fiscal if m], "datetime64[Y]")
    if not all(map(_CODE.fullmatch, texts)) or len(set(map(len, texts))) > 1:
        return None
    year, rest = np.array([(text[:4], text[4:]) for text in texts]).astype(np.int64).T
    months = {5: 3 * rest - 2, 6: rest}.get(len(texts[0]))
    if months is not None and months.min() > 0 and months.max() <= 12:
        return (12 * (year - 1970) + months - 1).astype("datetime64[M]")
    weeks = [f"{text[:4]}w{text[4:]}" if len(text) == 6 else text for text in texts]
    days = [read_date(text, ORDERS[0]) for text in weeks]
    return None if None in days else np.array(days, "datetime64[D]")


def _is_fiscal(mark: str | None, first: str, second: str | None) -> bool:
    return str(int(first) + 1).endswith(second) if second else bool(mark)


def _day(parts: dict[str, str], order: str) -> datetime.datetime:
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900
    if "week" in parts:
        return datetime.datetime.fromisocalendar(year, int(parts["week"]), 1)
    if "quarter" in parts:
        return datetime.datetime(year, 3 * int(parts["quarter"]) - 2, 1)
    if "first" in parts:
        parts = {order[0]: parts["first"], order[1]: parts["second"]}
    month = _MONTHS.get(parts["m"]) or int(parts["m"])
    return datetime.datetime(year, month, int(parts.get("d") or 1))
