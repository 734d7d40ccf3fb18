"""How arms' histories end: in a state that no arm leaves, before the log does, or with it.

A *sighting* is a row that has a state.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.arm_order import arms_by_history
from wcmdp.logs.clock import rounded
from wcmdp.logs.panel import Panel, Reading, Rows
from wcmdp.logs.rounds import last_round

# An arm has stopped once it is unseen for as long as this quantile of the gaps between sightings.
# So only a rare gap of an arm that is still there is taken for a stop.
PATIENCE_QUANTILE = 0.99


@dataclass(frozen=True)
class Ends:
    """The ends of the arms' histories."""

    rows: Rows  # the log's, with those that `leavers` and gaps="same" imply
    first_state: Ints  # [arm], or −1 if it was never seen
    last_counts: Ints  # [type, state], the arms by their last state
    absorbing: Bools  # [state]
    declared: Bools  # [state], the absorbing ones that were named, and not inferred from the log
    departed: Bools  # [state], the absorbing ones whose arms are no part of the start
    stopped: int  # the arms whose rows stop before the log does, in no absorbing state
    patience: int  # the epochs without a row after which an arm has stopped


def read_ends(panel: Panel, reading: Reading, declared: Sequence[int], may_absorb: Bools) -> Ends:
    """Find the absorbing states and the arms that stop early, and where the log leaves each arm.

    The `declared` states are absorbing, and so is one that `may_absorb` if no sighting follows it.
    """
    rows = panel.rows
    sightings = _sightings(rows)
    if not len(sightings.arm):
        raise ModelError("no row of the log has a state")
    absorbing = _absorbing_states(panel, sightings, declared, may_absorb)
    last = sightings.take(np.append(~sightings.same_arm, True))  # of each arm that was seen
    gaps = _gaps_between(sightings)
    patience = _patience(gaps)

    # With gaps="same", a row without a state tells the state too.
    final = rows.take(_last_row_of(rows, last.arm)) if reading.gaps == "same" else last
    if panel.is_timed:
        silence = _epochs_to_the_end(rows, final).astype(np.int64)
        # A state that is first reached in the last epoch may only seem absorbing.
        early_ends = np.unique(last.state[silence > 0])
        is_confirmed = np.isin(np.arange(len(absorbing)), [*declared, *early_ends])
        departed = absorbing & is_confirmed
        if reading.gaps != "same":
            full_round = last_round(rows, absorbing, patience)
            silence = rounded(full_round.age - last.age)
            if not reading.stops_are_harmless:
                full_round.warn_if_unfinished()
    else:
        silence = np.zeros(len(last.arm), np.int64)
        departed = absorbing
    silence[absorbing[last.state]] = 0

    if reading.gaps == "same":  # a silent arm keeps its state to the log's end
        has_stopped = np.zeros(len(silence), bool)
        closing_rows = last._replace(tick=final.tick + silence).take(silence > 0)
        rows = _forward_filled(_with_closing_rows(rows, closing_rows))
    else:
        has_stopped = silence >= patience
    if reading.leavers is not None:
        last.state[has_stopped] = panel.states.index(reading.leavers)
        leavers = last.take(has_stopped)
        exits = leavers._replace(tick=leavers.tick + _missed_gaps(panel, leavers.arm, gaps))
        rows = _with_exits(rows, exits)

    first_state = np.full(len(panel.arms), -1)
    first_state[sightings.arm[::-1]] = sightings.state[::-1]  # of an arm's several, the last stands
    return Ends(
        rows=rows,
        first_state=first_state,
        last_counts=_counts_by_type_and_state(panel, last),
        absorbing=absorbing,
        declared=np.isin(np.arange(len(absorbing)), declared),
        departed=departed,
        stopped=int(has_stopped.sum()),
        patience=patience,
    )


def patience_of(rows: Rows) -> int | None:
    """Return the epochs of silence after which an arm has stopped; None if none is seen twice."""
    are_all_sightings = not rows.is_from_to and (rows.state >= 0).all()
    sightings = rows if are_all_sightings else _sightings(rows)  # a copy of a long log is large
    return _patience(_gaps_between(sightings)) if sightings.same_arm.any() else None


def _patience(gaps: Ints) -> int:
    return int(np.quantile(gaps, PATIENCE_QUANTILE, method="higher"))


def _sightings(rows: Rows) -> Rows:
    """Return the rows that have a state. A row of from and to gives one for each of its states."""
    if rows.is_from_to:
        doubled = rows.take(np.arange(len(rows.arm)).repeat(2))
        doubled.state[1::2] = rows.following
        doubled.tick[1::2] = rows.tick + 1
        doubled.action[1::2] = 0
        rows = doubled
    return rows.take(rows.state >= 0)


def _absorbing_states(
    panel: Panel, sightings: Rows, declared: Sequence[int], may_absorb: Bools
) -> Bools:
    """Return the declared states, and those that may absorb and are only ever an arm's last."""
    n_states = len(panel.states)
    is_pair = sightings.same_arm
    state = sightings.state[:-1][is_pair]
    next_state = sightings.state[1:][is_pair]

    is_declared = np.isin(np.arange(n_states), declared)
    escapes = np.flatnonzero(is_declared[state] & (next_state != state))
    if len(escapes):
        pair = escapes[0]
        row = panel.origins.name(sightings.origin[1:][is_pair][pair])
        raise ModelError(
            f"{row}: an arm goes from {panel.states[state[pair]]!r}, which is absorbing, "
            f"to {panel.states[next_state[pair]]!r}"
        )
    ends_a_pair = np.bincount(next_state, minlength=n_states) > 0
    begins_a_pair = np.bincount(state, minlength=n_states) > 0
    return np.asarray(is_declared | (may_absorb & ends_a_pair & ~begins_a_pair))


def _gaps_between(sightings: Rows) -> Ints:
    """Return the epochs between each arm's sightings, or one gap of 1 if there are none."""
    gaps = np.diff(sightings.tick)[sightings.same_arm]
    return gaps[gaps > 0] if gaps.any() else np.ones(1, np.int64)


def _missed_gaps(panel: Panel, leavers: Ints, gaps: Ints) -> Ints:
    """Draw a gap from the log's for each of these arms: to the visit at which it is found gone."""
    by_history = arms_by_history(panel)
    in_order = by_history[np.isin(by_history, leavers)]
    missed = np.zeros(len(panel.arms), np.int64)
    missed[in_order] = np.random.default_rng(0).choice(np.sort(gaps), len(leavers))
    return missed[leavers]


def _last_row_of(rows: Rows, arms: Ints) -> Ints:
    return np.searchsorted(rows.arm, arms, "right") - 1


def _epochs_to_the_end(log_rows: Rows, some_rows: Rows) -> Floats:
    """Return the time from each of some rows to the log's last, rounded to whole epochs."""
    return np.asarray(np.floor(log_rows.age.max() - some_rows.age + 0.5))


def _counts_by_type_and_state(panel: Panel, rows: Rows) -> Ints:
    n_types = len(panel.types) or 1
    n_states = len(panel.states)
    counts = np.bincount(rows.kind * n_states + rows.state, minlength=n_types * n_states)
    return counts.reshape(n_types, n_states)


def _with_closing_rows(rows: Rows, closing: Rows) -> Rows:
    """Add one row after the last of each of some arms. It rests, and has no exact time."""
    closing = closing._replace(
        action=np.zeros_like(closing.action), age=np.full(len(closing.arm), np.nan)
    )
    places = np.searchsorted(rows.arm, closing.arm, "right")
    return Rows(*(np.insert(old, places, new) for old, new in zip(rows, closing, strict=True)))


def _with_exits(rows: Rows, exits: Rows) -> Rows:
    """Add each leaver's move to its new state. `exits` has that state, and the epoch."""
    if not rows.is_from_to:
        # A leaver's rows from its exit on have no state, and give way to the exit.
        exit_tick = np.full(rows.arm.max() + 1, np.iinfo(np.int64).max)
        exit_tick[exits.arm] = exits.tick
        return _with_closing_rows(rows.take(rows.tick < exit_tick[rows.arm]), exits)

    # If a leaver's last row lacks its next state, the exit is that. Otherwise it is a new row.
    places = _last_row_of(rows, exits.arm)
    last = rows.take(places)
    is_open = last.following < 0
    rows.following[places[is_open]] = exits.state[is_open]
    closing = last._replace(state=last.following, following=exits.state, tick=last.tick + 1)
    return _with_closing_rows(rows, closing.take(~is_open))


def _forward_filled(rows: Rows) -> Rows:
    """Give each row without a state the last one that its arm had."""
    is_arms_first = np.append(True, ~rows.same_arm)
    keeps_its_state = (rows.state >= 0) | is_arms_first
    sources = np.maximum.accumulate(np.where(keeps_its_state, np.arange(len(rows.arm)), 0))
    return rows._replace(state=rows.state[sources])
