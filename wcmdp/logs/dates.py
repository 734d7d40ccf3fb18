"""Dates in the spellings that spreadsheets write. A time keeps its clock and drops its zone."""

import datetime
import re
from contextlib import suppress

ORDERS = ("dmy", "mdy")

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
        r"(?P<m>\d\d?|[a-z]+)~(?P<y>(19|20)\d\d)",
        r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>\d{4})",
        r"(?P<first>\d\d?)~(?P<second>\d\d?)~(?P<y>\d\d|\d{4})",
    )
]
_WIDEST_DATE = datetime.datetime(2024, 12, 28, 12, 30, 30)


def read_date(text: str, order: str) -> datetime.datetime | None:
    """Return the date in tidy text, if it is one. `order` tells how to read 01/02/2024."""
    if is_iso(text):
        with suppress(ValueError):
            return datetime.datetime.fromisoformat(text).replace(tzinfo=None)
    text = _WEEKDAY.sub("", text.lower())
    time_of_day = datetime.timedelta()
    if time := _TIME.search(text):
        hours, minutes, seconds, half = time.groups()
        hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
        time_of_day = datetime.timedelta(
            hours=hour, minutes=int(minutes), seconds=int(seconds or 0)
        )
        text = text[: time.start()]
    for form in _FORMS:
        if found := form.fullmatch(text):
            with suppress(ValueError, OverflowError):
                return _day(found.groupdict(), order) + time_of_day
    return None


def is_iso(text: str) -> bool:
    """Whether it begins as 2024-01 does."""
    return bool(_ISO.match(text))


def period_named(text: str) -> tuple[int, str]:
    """Return the length of the period that a date without a time names, as a number of M or D."""
    for form in _FORMS:
        if found := form.fullmatch(text.lower()):
            parts = found.groupdict()
            if "quarter" in parts:
                return 3, "M"
            if "week" in parts:
                return 7, "D"
            return (1, "D") if parts.get("d") or "first" in parts else (1, "M")
    return 1, "D"


def read_by_pattern(text: str, pattern: str) -> datetime.datetime | None:
    """Return the date in tidy text, by a pattern of `strptime`, if it fits."""
    spellings = [text]
    if text.isdecimal():  # as a number, it has lost any leading zero
        full_width = len(_WIDEST_DATE.strftime(pattern))
        spellings.insert(0, text.zfill(full_width))
    if re.search("%[UVW]", pattern) and not re.search("%[aAuw]", pattern):
        pattern += " %u"  # `strptime` ignores a week that has no day
        spellings = [f"{spelling} 1" for spelling in spellings]
    for spelling in spellings:
        with suppress(ValueError, re.error):
            return datetime.datetime.strptime(spelling, pattern).replace(tzinfo=None)
    return None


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
