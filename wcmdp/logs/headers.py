"""The headers of a wide table, which has a column for each epoch, as times."""

import re
from collections.abc import Sequence

from wcmdp.errors import LogWarning, ModelError
from wcmdp.logs.clock import BY_COLUMN, Clock
from wcmdp.logs.codes import CODES
from wcmdp.logs.column import Column
from wcmdp.logs.dates import ORDERS, read_date
from wcmdp.logs.table import places_of
from wcmdp.support.spelling import NUMBER, header_key, listing, tidy
from wcmdp.support.warning import warn

_YEAR = re.compile(r"(19|20)\d\d")
_WORDS_AROUND = (
    re.compile(r"(?P<before>\D*)(?P<time>\d.*\d)(?P<after>\D*)"),  # as in y2020_state
    re.compile(r"(?P<before>\w+?[_ ])(?P<time>.+)(?P<after>)"),  # as in iri90_Jan 2020
)


def header_times(names: Sequence[str], is_spelling_given: bool = False) -> Column | None:
    """Return a wide table's headers as a column of times, or None if they do not read as times.

    They may share words around a year or a date, as `rating_2020` does. A small number among words,
    as in `pay_2`, may as well count backwards, and is no time.
    """
    texts = list(map(tidy, names))
    if all(_is_time(text) or NUMBER.fullmatch(text) for text in texts):
        return Column.of_option("a header", texts)
    for around in _WORDS_AROUND:
        found = [match for text in texts if (match := around.fullmatch(text))]
        words = {(header_key(match["before"]), header_key(match["after"])) for match in found}
        times = [match["time"] for match in found]
        if len(found) == len(texts) and len(words) == 1 and all(map(_is_time, times)):
            return Column.of_option("a header", times)
    return Column.of_option("a header", texts) if is_spelling_given else None


def columns_since_the_fit(
    names: Sequence[str], header: Sequence[str], clock: Clock
) -> tuple[str, ...]:
    """Return those of a fit's wide columns that a later table still has, and any of later times."""
    if not names:
        return ()
    others = [tidy(text) for text in header if not places_of(text, names)]
    if clock.spelling == BY_COLUMN or header_times(names) is None:
        _warn_of_namesakes(names, others)
        return tuple(names)
    later = [other for other in others if _is_later(other, names, clock)]
    still_there = [name for name in names if places_of(name, header)]
    found = (*still_there, *later)
    return found if len(found) > 1 or len(names) == 1 else tuple(names)


def _is_later(other: str, names: Sequence[str], clock: Clock) -> bool:
    column = header_times([*names, other])
    if column is None:
        return False
    try:
        times = clock.read(column)
    except ModelError:  # it is spelled otherwise, and so is another thing
        return False
    return bool(times[-1] > times[:-1].max())


def _warn_of_namesakes(names: Sequence[str], others: Sequence[str]) -> None:
    """Warn of a column such as `wave_4`, where the fit had `wave_1` to `wave_3`."""
    forms = {re.sub(r"\d+", "#", header_key(name)) for name in names}
    namesakes = [other for other in others if {re.sub(r"\d+", "#", header_key(other))} == forms]
    if namesakes:
        warn(
            f"the fit's columns are read, but not {listing(namesakes)}; if those are later epochs, "
            "list all the columns in order.",
            LogWarning,
        )


def _is_time(text: str) -> bool:
    if _YEAR.fullmatch(text) or any(read(text) for read in CODES.values()):
        return True
    return any(read_date(text, order) for order in ORDERS)
