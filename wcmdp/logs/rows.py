"""A log's rows as arrays, sorted by arm and time, and the merging of an arm's rows in one epoch."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints

_FIELDS = ("state", "action", "following")


class Rows(NamedTuple):
    """Arrays of one length. A state or an action that was not given is −1."""

    arm: Ints
    kind: Ints  # the arm's type
    state: Ints
    action: Ints
    following: Ints  # the next state, in a log of from and to
    tick: Ints  # the epoch, from the log's first, with each of an arm's gaps rounded on its own
    age: Floats  # the steps since the log began, not rounded
    origin: Ints  # the row's place in the log

    def take(self, which: Ints | Bools | slice) -> "Rows":
        return Rows._make(column[which] for column in self)

    @property
    def same_arm(self) -> Bools:
        """Which rows share their arm with the next."""
        return np.asarray(self.arm[1:] == self.arm[:-1])

    @property
    def same_epoch(self) -> Bools:
        """Which rows share their arm and their epoch with the next."""
        return np.asarray(self.same_arm & (self.tick[1:] == self.tick[:-1]))

    @property
    def is_from_to(self) -> bool:
        return bool((self.following >= 0).any())


def latest_rows(arm_of_row: Ints, times: np.ndarray) -> Ints:
    """Return the place of each arm's latest row. Of rows with one time, it is the last."""
    order = np.lexsort((times, arm_of_row))
    arms = arm_of_row[order]
    return order[np.append(arms[1:] != arms[:-1], True)[: len(order)]]


def clashes(rows: Rows) -> Ints:
    """Return [clash, 2], the rows of one arm and epoch that give a field different values."""
    cells = _cells(rows)
    found = []
    for field in _FIELDS:
        values = getattr(rows, field)
        given = np.flatnonzero(values >= 0)
        differ = (np.diff(cells[given]) == 0) & (np.diff(values[given]) != 0)
        found.append(np.column_stack([given[:-1][differ], given[1:][differ]]))
    return np.unique(np.concatenate(found), axis=0)


def with_actions_standing(rows: Rows, is_of_works: Bools) -> Rows:
    """Leave out each inspection's rest that meets a work, as the record of works knows better."""
    cells = _cells(rows)
    has_work = np.zeros(cells[-1] + 1, bool)
    has_work[cells[is_of_works & (rows.action > 0)]] = True
    is_overruled = has_work[cells] & ~is_of_works & (rows.action == 0)
    return rows._replace(action=np.where(is_overruled, -1, rows.action))


def with_exits_put_off(rows: Rows, is_exit: Bools) -> Rows:
    """Move each exit that shares its epoch with an earlier row of another state to the next one."""
    cells = _cells(rows)
    has_other_state = np.zeros(cells[-1] + 1, bool)
    has_other_state[cells[(rows.state >= 0) & ~is_exit]] = True
    is_last_in_cell = np.append(~rows.same_epoch, True)
    return rows._replace(tick=rows.tick + (is_exit & is_last_in_cell & has_other_state[cells]))


def merged(rows: Rows, keep: str) -> Rows:
    """Return one row for each arm and epoch. Each field is the "first" or "last" that it has.

    Rest at another time undoes no action.
    """
    if keep == "first":
        rows = _with_final_states_put_off(rows)
    cells = _cells(rows)

    def chosen(is_candidate: Bools) -> Ints:
        places = np.flatnonzero(is_candidate)
        is_new_cell = np.diff(cells[places]) > 0
        is_kept = np.append(True, is_new_cell) if keep == "first" else np.append(is_new_cell, True)
        return places[is_kept[: len(places)]]

    result = rows.take(chosen(np.ones(len(cells), bool)))
    for field in _FIELDS:
        values = getattr(rows, field)
        places = chosen(values >= 0)
        getattr(result, field)[cells[places]] = values[places]
    acted = chosen((rows.action > 0) & (rows.age != result.age[cells]))
    acted = acted[result.action[cells[acted]] <= 0]
    result.action[cells[acted]] = rows.action[acted]
    return result


def _cells(rows: Rows) -> Ints:
    """Return numbers that rise by one with each new arm or epoch."""
    return np.append(0, np.cumsum(~rows.same_epoch))


def _with_final_states_put_off(rows: Rows) -> Rows:
    """A state that no row ever follows, such as death, is put off by an epoch, not dropped."""
    is_final = ~np.isin(rows.state, [-1, *np.unique(rows.state[:-1][rows.same_arm])])
    is_later = rows.same_epoch & (np.diff(rows.age) > 0)
    return rows._replace(tick=rows.tick + (is_final & np.append(False, is_later)))
