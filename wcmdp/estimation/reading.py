"""Read a log as `estimate`'s arguments say, up to its pairs and the arms as it leaves them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.ends import read_ends
from wcmdp.estimation.pairs import Paired, pair_up
from wcmdp.files.template import Template
from wcmdp.logs.panel import Columns, Panel, Reading, read_panel
from wcmdp.logs.table import Log
from wcmdp.model.evidence import ColumnNames, LogFormat, ReadOptions
from wcmdp.model.states import positions
from wcmdp.support.bins import check_bins
from wcmdp.support.spelling import are_alike, as_label, listing

Names = str | Sequence[str] | None


class Logged(NamedTuple):
    """Each arm as the log leaves it."""

    labels: tuple[str, ...]
    kind: Ints
    state: Ints  # −1 if it was never seen
    action: Ints
    since: Ints
    row: Ints  # the place in the log of the row that had its state
    present: Bools  # whether it has not left

    def columns(
        self, types: Sequence[str], states: Sequence[str], actions: Sequence[str]
    ) -> dict[str, Any]:
        def named(labels: Sequence[str], places: Ints) -> list[str | None]:
            return list(np.array([*labels, None], dtype=object)[places])

        return {
            "arm": list(self.labels),
            "type": named(types, self.kind),
            "state": named(states, self.state),
            "since": [since if since > 0 else None for since in self.since.tolist()],
            "last_action": named(actions, self.action),
        }


@dataclass(frozen=True)
class Read:
    columns: Columns
    reading: Reading
    panel: Panel
    paired: Paired

    def arms(self) -> Logged:
        rows, ends = self.panel.rows, self.paired.ends
        kinds = np.zeros(len(self.panel.arms), np.int64)
        kinds[rows.arm] = rows.kind
        present = ~np.append(ends.departed, not self.reading.seen_when_acted)[ends.latest_state]
        if not present.any():
            present = ends.latest_state >= 0
        return Logged(
            self.panel.arms,
            kinds,
            ends.latest_state,
            ends.latest_action,
            ends.since,
            ends.latest_row,
            present,
        )

    def log_format(self) -> LogFormat:
        """What a fitted model keeps, to read a later log or a roster in the same way."""
        reading = self.reading
        columns = {role: tuple(map(str, names)) for role, names in self.columns.items()}
        return LogFormat(
            columns=ColumnNames(**columns),
            options=ReadOptions(
                recorded=reading.recorded,
                gaps=reading.gaps,
                repeats=reading.repeats,
                leavers=reading.leavers,
                step=self.panel.clock.step,
            ),
            bins=reading.bins or (),
            absorbing=tuple(np.flatnonzero(self.paired.ends.absorbing).tolist()),
        )


def read_log(
    log: Log,
    roles: dict[str, Names],
    known: Mapping[str, Sequence[str] | None],
    template: Template | None,
    bins: Sequence[float] | None,
    absorbing: Names,
    step: Any = None,
    recorded: Any = "before",
    gaps: Any = "skip",
    repeats: Any = None,
    leavers: Any = None,
) -> Read:
    columns, seen = _columns(log, roles), bool(template and template.seen_when_acted)
    reading = Reading(
        step=step,
        bins=None if bins is None else tuple(checks.array("bins", bins, ("edge",)).tolist()),
        recorded=recorded,
        gaps="rest" if seen and gaps == "skip" else gaps,
        repeats=repeats,
        leavers=None if leavers is None or leavers is False else as_label(leavers),
        stops_are_harmless=leavers is False or seen,
        seen_when_acted=seen,
    )
    _check(reading, columns, known["state"])
    panel = read_panel(log, columns, known, reading)
    return Read(columns, reading, panel, _paired(panel, reading, template, absorbing))


def _names(given: Any) -> tuple[Any, ...]:
    return () if given is None else tuple(given) if checks.is_container(given) else (given,)


def _columns(log: Log, given: dict[str, Names]) -> Columns:
    columns = {role: _names(names) for role, names in given.items()}
    if not columns["state"]:
        raise ModelError("state names no column")
    is_wide, taken = len(columns["state"]) > 1, {name for own in columns.values() for name in own}
    if not is_wide and given["next_state"] is None and "next_state" in set(log.names) - taken:
        own, following = (log.coded(name).values for name in (*columns["state"], "next_state"))
        columns["next_state"] = ("next_state",) * are_alike(
            map(as_label, own), map(as_label, following)
        )
    if is_wide or columns["next_state"]:  # a row then stands on its own
        for role in ("arm", "epoch"):
            if columns[role] == (role,) and role not in log.names:
                columns[role] = ()
    elif not (columns["arm"] and columns["epoch"]):
        raise ModelError("arm and epoch must name columns, unless the log has next_state")
    return columns | ({"epoch": (), "next_state": ()} if is_wide else {})


def _check(reading: Reading, columns: Columns, states: Sequence[str] | None) -> None:
    checks.one_of("recorded", reading.recorded, ("before", "after"))
    checks.one_of("gaps", reading.gaps, ("skip", "rest", "same"))
    checks.one_of("repeats", reading.repeats, (None, "last", "first"))
    if reading.bins is not None:
        check_bins(reading.bins, len(states) if states else len(reading.bins) + 1)
    if reading.leavers is not None and states and reading.leavers not in states:
        raise ModelError(f"leavers is {reading.leavers!r}; the states are {listing(states)}")
    if reading.seen_when_acted and reading.recorded == "after":
        raise ModelError(
            "with `seen: when_acted`, an action shows the state before it; leave out recorded"
        )
    if reading.recorded == "after" and reading.leavers is not None:
        raise ModelError(
            "with recorded=after, the log lacks the last action of an arm that left, so leavers "
            "cannot tell what keeps arms; give each leaver a last row with its action and state"
        )
    if reading.gaps == "same" and reading.leavers is not None:
        raise ModelError(
            "with gaps=same, an arm without rows keeps its state, so leave out leavers"
        )
    if columns["next_state"] and (reading.gaps == "same" or reading.recorded == "after"):
        raise ModelError(
            "a row with a next state is a whole move; leave out gaps=same and recorded"
        )


def _paired(panel: Panel, reading: Reading, template: Template | None, absorbing: Names) -> Paired:
    states = panel.states
    if absorbing is None and template:
        absorbing = template.absorbing
    may_absorb = np.full(len(states), absorbing is None)
    if template and template.transitions is not None:  # it knows better than a thin log
        leaves = template.transitions * ~np.eye(len(states), dtype=bool)
        may_absorb &= ~leaves.any(axis=(0, 1, 3))
    labels = list(_names(absorbing))
    labels += [reading.leavers] if reading.leavers is not None else []
    declared = positions("absorbing", labels, states, "label").tolist() if labels else []
    return pair_up(panel, reading, read_ends(panel, reading, declared, may_absorb))
