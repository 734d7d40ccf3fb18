"""How arms' rows end: in a state that no arm leaves, before the log does, or with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.histories import Histories, Reading, Rows

USUAL = 0.99  # an arm has stopped once it is unseen for as long as this quantile of the gaps


@dataclass(frozen=True)
class Ends:
    rows: Rows  # with those that `leavers` and gaps="same" imply
    first: Ints  # [arm], its first state, or −1
    latest: Ints  # [arm], its last state; if arms are seen only when acted on, the last seen so
    action: Ints  # [arm], taken then
    since: Ints  # [arm], the epochs from then to the one after the log's last
    row: Ints  # [arm], that row's place in the log
    last: Ints  # [type, state], the arms by their last state
    absorbing: Bools  # [state]
    left: Bools  # [state], those of them whose arms are no part of the start
    stopped: int  # arms whose rows stop before the log does, in no absorbing state
    patience: int  # the epochs without a row after which an arm counts so
    mean_gap: float


def read_ends(
    histories: Histories, reading: Reading, declared: Sequence[int], may_absorb: Bools
) -> Ends:
    """`declared` states are absorbing, and so is one that `may_absorb` if no row follows it."""
    rows, size = histories.rows, len(histories.states)
    seen = _sightings(rows) if rows.is_from_to else rows.take(rows.state >= 0)
    if not len(seen.arm):
        raise ModelError("no row of the log has a state")
    absorbing = _absorbing(histories, seen, declared, may_absorb)
    ends, gaps = seen.take(np.append(~seen.same_arm, True)), np.diff(seen.tick)[seen.same_arm]
    gaps = gaps[gaps > 0] if gaps.any() else np.ones(1)
    patience = int(np.quantile(gaps, USUAL, method="higher"))
    final = ends
    if reading.gaps == "same":
        final = rows.take(np.searchsorted(rows.arm, ends.arm, "right") - 1)
    silence = np.floor(rows.age.max() - final.age + 0.5).astype(np.int64) * histories.is_timed
    # A state that is first reached in the last epoch may only seem absorbing.
    left = absorbing & (
        np.isin(np.arange(size), [*declared, *np.unique(ends.state[silence > 0])])
        | (not histories.is_timed)
    )
    silence *= ~absorbing[ends.state]
    stopped = (silence >= patience) & (reading.gaps != "same")
    if reading.gaps == "same":
        rows = _filled(_with(rows, ends._replace(tick=final.tick + silence).take(silence > 0)))
    elif reading.leavers is not None:
        ends.state[stopped] = histories.states.index(reading.leavers)
        missed = (
            np.random.default_rng(0).choice(gaps, len(stopped)).astype(np.int64)
        )  # its next visit
        rows = _with_leavers(rows, ends._replace(tick=ends.tick + missed).take(stopped))
    last = np.bincount(ends.kind * size + ends.state, None, (len(histories.types) or 1) * size)
    each = np.full((5, len(histories.arms)), -1)
    each[0, seen.arm[::-1]] = seen.state[::-1]
    if reading.seen_when_acted:
        ends = _last_visits(seen, ends, absorbing)
    since = np.floor(histories.rows.age.max() - ends.age + 0.5) * (reading.gaps != "same") + 1
    each[1:, ends.arm] = (
        ends.state,
        np.maximum(ends.action, reading.seen_when_acted),
        since,
        ends.origin,
    )
    first, latest, action, since, row = each
    facts = absorbing, left, int(stopped.sum()), patience, float(gaps.mean())
    return Ends(rows, first, latest, action, since, row, last.reshape(-1, size), *facts)


def _last_visits(seen: Rows, ends: Rows, absorbing: Bools) -> Rows:
    """Each arm's last row with a state and an action. An absorbing state needs no action."""
    visits = seen.take(seen.action > 0)
    visits = Rows._make(
        map(np.concatenate, zip(visits, ends.take(absorbing[ends.state]), strict=True))
    )
    places = np.unique(visits.arm[::-1], return_index=True)[1]
    return visits.take(len(visits.arm) - 1 - places)


def _sightings(rows: Rows) -> Rows:
    """Of a log of from and to: two for each row."""
    both = rows.take(np.arange(len(rows.arm)).repeat(2))
    both.state[1::2], both.tick[1::2] = rows.following, rows.tick + 1
    both.action[1::2] = 0
    return both.take(both.state >= 0)


def _absorbing(histories: Histories, seen: Rows, declared: Sequence[int], may: Bools) -> Bools:
    size, goes_on = len(histories.states), seen.same_arm
    state, following = seen.state[:-1][goes_on], seen.state[1:][goes_on]
    absorbing = np.isin(np.arange(size), declared)
    if len(back := np.flatnonzero(absorbing[state] & (following != state))):
        first, second = (histories.states[own[back[0]]] for own in (state, following))
        row = histories.log.row(seen.origin[1:][goes_on][back[0]])
        raise ModelError(
            f"row {row}: an arm goes from {first!r}, which is absorbing, to {second!r}"
        )
    entered, left = (np.bincount(own, minlength=size) > 0 for own in (following, state))
    return np.asarray(absorbing | (may & entered & ~left))


def _with(rows: Rows, more: Rows) -> Rows:
    """With one more row, which rests, at the end of some arms."""
    more = more._replace(action=0 * more.action, age=np.full(len(more.arm), np.nan))
    places = np.searchsorted(rows.arm, more.arm, "right")
    return Rows(*(np.insert(own, places, new) for own, new in zip(rows, more, strict=True)))


def _with_leavers(rows: Rows, gone: Rows) -> Rows:
    """With a row for each leaver in its new state, in place of any later ones that had none."""
    if not rows.is_from_to:
        until = np.full(rows.arm.max() + 1, np.iinfo(np.int64).max)
        until[gone.arm] = gone.tick
        return _with(rows.take(rows.tick < until[rows.arm]), gone)
    places = np.searchsorted(rows.arm, gone.arm, "right") - 1
    last = rows.take(places)
    is_open = last.following < 0
    rows.following[places[is_open]] = gone.state[is_open]
    more = last._replace(state=last.following, following=gone.state, tick=last.tick + 1)
    return _with(rows, more.take(~is_open))


def _filled(rows: Rows) -> Rows:
    """A row without a state has its arm's last."""
    known = (rows.state >= 0) | np.append(True, ~rows.same_arm)
    places = np.maximum.accumulate(np.where(known, np.arange(len(known)), 0))
    return rows._replace(state=rows.state[places])
