"""What a log's rows mean: the arguments of `estimate` by which it is read, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.logs.bins import check_bins
from wcmdp.logs.numbers import MARKS
from wcmdp.logs.spellings import check_spelling
from wcmdp.logs.steps import Step, read_step
from wcmdp.support.spelling import as_label, as_text, listing

Names = str | Sequence[str] | None  # of a role's columns, as a user gives them
Columns = Mapping[str, tuple[str, ...]]  # each role's names in the log; a role may have none


class Labels(NamedTuple):
    """Those that a template or a model lists. Where there are none, the log's own are taken."""

    types: Sequence[str] = ()
    states: Sequence[str] = ()
    actions: Sequence[str] = ()
    absorbing: Sequence[str] | None = None  # the states that no arm leaves, if they are known


@dataclass(frozen=True)
class Reading:
    step: Step | None
    dates: str | None
    decimal: str | None
    window: tuple[object, object] | None
    bins: tuple[float, ...] | None
    missing: tuple[str, ...]
    recorded: str
    gaps: str
    repeats: str | None
    leavers: str | None
    stops_are_harmless: bool
    seen_when_acted: bool


def checked_reading(
    states: Sequence[str],
    seen_when_acted: bool,
    *,
    step: object = None,
    dates: str | None = None,
    decimal: str | None = None,
    window: Any = None,
    bins: Any = None,
    missing: Any = None,
    recorded: str = "before",
    gaps: str = "skip",
    repeats: str | None = None,
    leavers: object = None,
) -> Reading:
    """Return those arguments of `estimate`, for a model with these states, if any are known."""
    check_spelling(dates)
    checks.one_of("decimal", decimal, (None, *MARKS))
    checks.one_of("recorded", recorded, ("before", "after"))
    checks.one_of("gaps", gaps, ("skip", "rest", "same"))
    checks.one_of("repeats", repeats, (None, "last", "first"))
    edges = None
    if bins is not None:
        edges = tuple(checks.array("bins", bins, ("edge",)).tolist())
        check_bins(edges, len(states) or len(edges) + 1)
    if window is not None and not (checks.is_container(window) and len(window) == 2):
        raise ModelError(f"window is {window!r}; expected a first and a last time, or None for one")

    reading = Reading(
        step=None if step is None else read_step(step),
        dates=dates,
        decimal=decimal,
        window=None if window is None else tuple(window),
        bins=edges,
        missing=as_names(missing),
        recorded=recorded,
        gaps="rest" if seen_when_acted and gaps == "skip" else gaps,
        repeats=repeats,
        leavers=None if leavers is None or leavers is False else as_label(leavers),
        stops_are_harmless=leavers is False or seen_when_acted,
        seen_when_acted=seen_when_acted,
    )
    _refuse_contradictions(reading, states)
    return reading


def as_names(given: Any) -> tuple[str, ...]:
    """Return None, one name or several as a tuple of text."""
    if given is None:
        return ()
    return tuple(map(as_text, given if checks.is_container(given) else [given]))


def _refuse_contradictions(reading: Reading, states: Sequence[str]) -> None:
    if reading.seen_when_acted and reading.recorded == "after":
        raise ModelError(
            "with `seen: when_acted`, an action shows the state before it; leave out recorded"
        )
    if reading.leavers is None:
        return
    if states and reading.leavers not in states:
        raise ModelError(f"leavers is {reading.leavers!r}; the states are {listing(states)}")
    if reading.recorded == "after":
        raise ModelError(
            "with recorded=after, the log lacks the last action of an arm that left, so leavers "
            "cannot tell what keeps arms; give each leaver a last row with its action and state"
        )
    if reading.gaps == "same":
        raise ModelError(
            "with gaps=same, an arm without rows keeps its state, so leave out leavers"
        )
