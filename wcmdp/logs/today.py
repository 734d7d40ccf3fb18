"""What a log says of each arm today: the state last seen, and all that was done since.

A seen state makes an arm's earlier rows irrelevant to its state, so `Whereabouts` keeps only what
follows it. `forward.py` turns that into chances.

In an epoch the state comes first, and then the action. So the state of a row with
`recorded=after`, and a row's next state, belong to the epoch after the row's.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.logs.clock import rounded
from wcmdp.logs.options import Reading
from wcmdp.logs.panel import Panel
from wcmdp.logs.rounds import last_round
from wcmdp.logs.rows import Rows
from wcmdp.model.beliefs import NEVER_SEEN


class Actions(NamedTuple):
    """Actions other than rest. The arrays have one length."""

    arm: Ints
    ago: Ints  # in epochs, from 1
    action: Ints

    @classmethod
    def none(cls) -> "Actions":
        return cls(*np.zeros((3, 0), np.int64))

    def take(self, which: Bools) -> "Actions":
        return Actions(*(column[which] for column in self))


@dataclass(frozen=True)
class Whereabouts:
    """Each arm's last sighting, and the actions since. The arrays are [arm]."""

    kind: Ints  # its type
    state: Ints  # within that type, or NEVER_SEEN
    since: Ints  # the epochs from then to today; if never seen, from when it began
    action: Ints  # taken in that epoch
    later: Actions  # taken in the epochs after it
    has_left: Bools

    @classmethod
    def of_sightings(cls, kind: Ints, state: Ints, since: Ints, action: Ints) -> "Whereabouts":
        """Arms that are all still there, and have rested since the action at their sighting."""
        action = np.where((since > 0) & (state != NEVER_SEEN), action, 0)
        return cls(kind, state, since, action, Actions.none(), np.zeros(len(kind), bool))

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def acted_unseen(self) -> Bools:
        """Which arms took an action in an epoch whose state was not seen."""
        return np.bincount(self.later.arm, minlength=len(self)) > 0

    def take(self, arms: Ints) -> "Whereabouts":
        """Return these distinct arms, in this order. −1 is a new arm, whose type is −1."""
        new_numbers = np.full(len(self) + 1, -1)
        new_numbers[arms] = np.arange(len(arms))
        later = self.later._replace(arm=new_numbers[self.later.arm])
        return Whereabouts(
            kind=np.append(self.kind, -1)[arms],
            state=np.append(self.state, NEVER_SEEN)[arms],
            since=np.append(self.since, 0)[arms],
            action=np.append(self.action, 0)[arms],
            later=later.take(later.arm >= 0),
            has_left=np.append(self.has_left, False)[arms],
        )

    def updated(self, other: "Whereabouts", is_used: Bools) -> "Whereabouts":
        """Take another account's sightings of the same arms where `is_used`, and all its actions.

        Where both have an action in one epoch, the other's stands.
        """
        both = Actions(*map(np.concatenate, zip(other._actions(), self._actions(), strict=True)))
        _, distinct = np.unique(np.column_stack([both.arm, both.ago]), axis=0, return_index=True)
        sighted = _after_sightings(
            self.kind,
            np.where(is_used, other.state, self.state),
            np.where(is_used, other.since, self.since),
            Actions(*(column[distinct] for column in both)),
        )
        return replace(sighted, has_left=np.where(is_used, other.has_left, self.has_left))

    def _actions(self) -> Actions:
        """Return all actions, with those at the sightings."""
        arms = np.flatnonzero(self.action > 0)
        first = Actions(arms, self.since[arms], self.action[arms])
        return Actions(*map(np.concatenate, zip(first, self.later, strict=True)))


def default_today(panel: Panel) -> float:
    """Return the age of the log's last epoch if no action stands in it, and else of the next."""
    rows = panel.rows
    last_age = float(rows.age.max())
    in_last_epoch = rows.take(np.flatnonzero(rows.age > last_age - 0.5))
    return last_age + bool(_ends_its_epoch(in_last_epoch, panel.reading).any())


def locate_arms(panel: Panel, today: float, absorbing: Bools, patience: int | None) -> Whereabouts:
    """Return what the log says of each of its arms.

    Args:
        panel: the log.
        today: an age, as the rows have.
        absorbing: [state], those whose arms have left.
        patience: the epochs without a sign after which an arm is in the state of `leavers`.
            None if the log cannot tell.
    """
    rows = panel.rows
    reading = panel.reading
    n_arms = len(panel.arms)
    last_rows = np.searchsorted(rows.arm, np.arange(n_arms), "right") - 1
    last = rows.take(last_rows)
    # An action that is logged has been taken, even if `today` names its epoch.
    epochs_on = _ends_its_epoch(last, reading).astype(np.int64)
    if panel.is_timed:
        epochs_on = np.maximum(epochs_on, rounded(today - last.age))
    now = last.tick + epochs_on  # [arm], today in its own ticks

    sighting_rows = _last_sightings(rows, n_arms)
    was_seen = sighting_rows >= 0
    first_rows = np.append(0, last_rows[:-1] + 1)
    sightings = rows.take(np.where(was_seen, sighting_rows, first_rows))
    has_next_state = sightings.following >= 0
    state = np.where(has_next_state, sightings.following, sightings.state).astype(np.int64)
    seen_at = sightings.tick
    if reading.gaps == "same":  # without a row, the state held until the log's end
        seen_at = np.where(was_seen, last.tick + rounded(rows.age.max() - last.age), seen_at)
    seen_at = seen_at + (has_next_state | (was_seen & (reading.recorded == "after")))
    since = np.maximum(now - seen_at, 0)

    acting_rows = np.flatnonzero(rows.action > 0)
    acting_arms = rows.arm[acting_rows]
    ago = now[acting_arms] - rows.tick[acting_rows]
    actions = Actions(acting_arms, ago, rows.action[acting_rows].astype(np.int64))

    if reading.leavers is not None:
        has_stopped = stopped_arms(panel, absorbing, patience) & ~absorbing[state]
        state[has_stopped] = panel.states.index(reading.leavers)
        since[has_stopped] = 0
    arms = _after_sightings(last.kind.astype(np.int64), state, since, actions)
    return replace(arms, has_left=was_seen & absorbing[state])


def stopped_arms(panel: Panel, absorbing: Bools, patience: int | None) -> Bools:
    """Return which arms were seen, but then had no state or action for `patience` epochs.

    That is counted up to the log's last full round of sightings.
    """
    rows = panel.rows
    n_arms = len(panel.arms)
    if patience is None or not panel.is_timed:
        return np.zeros(n_arms, bool)
    sighting_rows = _last_sightings(rows, n_arms)
    last_signs = np.maximum(sighting_rows, _last_row_among(rows, rows.action > 0, n_arms))
    silence = rounded(last_round(rows, absorbing, patience).age - rows.age[last_signs])
    return np.asarray((sighting_rows >= 0) & (silence >= patience))


def _after_sightings(kind: Ints, state: Ints, since: Ints, actions: Actions) -> Whereabouts:
    """Keep the actions from each arm's sighting on."""
    actions = actions.take(actions.ago <= since[actions.arm])
    is_at_sighting = (actions.ago == since[actions.arm]) & (state[actions.arm] != NEVER_SEEN)
    action = np.zeros(len(kind), np.int64)
    action[actions.arm[is_at_sighting]] = actions.action[is_at_sighting]
    later = actions.take(~is_at_sighting)
    return Whereabouts(kind, state, since, action, later, np.zeros(len(kind), bool))


def _ends_its_epoch(rows: Rows, reading: Reading) -> Bools:
    """Return which rows show that their epoch's action has been taken."""
    has_state_after = (rows.state >= 0) if reading.recorded == "after" else (rows.following >= 0)
    return np.asarray((rows.action > 0) | has_state_after)


def _last_row_among(rows: Rows, among: Bools, n_arms: int) -> Ints:
    """Return the place of each arm's last row among these, or −1."""
    places = np.flatnonzero(among)
    last = np.full(n_arms, -1)
    last[rows.arm[places]] = places  # of an arm's several rows, the last stands
    return last


def _last_sightings(rows: Rows, n_arms: int) -> Ints:
    return _last_row_among(rows, (rows.state >= 0) | (rows.following >= 0), n_arms)
