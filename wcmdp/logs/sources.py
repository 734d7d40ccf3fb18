"""What kind of record each row is: an inspection, a work or an exit.

Works and exits may have any date, and do not contradict an inspection of their epoch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.logs.cells import Coded, States
from wcmdp.logs.column import SMALL_INT
from wcmdp.logs.layout import Part
from wcmdp.logs.options import Labels
from wcmdp.logs.spellings import Times
from wcmdp.logs.table import Table
from wcmdp.support.spelling import listing


@dataclass(frozen=True)
class Sources:
    """Each array is [row]."""

    is_of_works: Bools
    is_exit: Bools

    def take(self, rows: Ints) -> "Sources":
        return Sources(self.is_of_works[rows], self.is_exit[rows])


def sources_of(
    parts: Sequence[Part], arm: Ints, times: Times, states: States, is_acting: Bools, known: Labels
) -> Sources | None:
    """Return None for a log of inspections alone. `is_acting` is [row]."""
    sizes = [len(part.arm) for part in parts]
    is_of_works = np.array([part.state is None for part in parts]).repeat(sizes)
    # Among inspections, the rows without a state are works if all act. Otherwise they are visits.
    is_stateless = (states.by_row < 0) & (states.following < 0) & ~is_of_works
    if times.dtype.kind != "i" and is_acting[is_stateless].all():
        is_of_works |= is_stateless

    is_exit = np.zeros(len(arm), bool)
    if parts[-1].table > 0:
        is_exit = _is_exit(_table_of_row(parts), arm, times, states, known.absorbing)
    elif not is_of_works.any():
        return None
    return Sources(is_of_works, is_exit)


def _table_of_row(parts: Sequence[Part]) -> Ints:
    tables = np.array([part.table for part in parts], SMALL_INT)
    return tables.repeat([len(part.arm) for part in parts])


def _is_exit(
    table: Ints, arm: Ints, times: Times, states: States, absorbing: Sequence[str] | None
) -> Bools:
    """A table of exits has only states that are absorbing, or that no later state ever follows."""
    seen = np.flatnonzero(states.by_row >= 0)
    state = states.by_row[seen]
    if absorbing is None:
        moments = times[seen].astype(np.float64)
        last_moments = np.full(arm.max() + 1, -np.inf)
        np.maximum.at(last_moments, arm[seen], moments)
        followed = state[moments < last_moments[arm[seen]]]
        is_final = np.bincount(followed, minlength=len(states.labels)) == 0
        is_final &= len(followed) > 0  # one epoch alone shows nothing
    else:
        is_final = np.isin(states.labels, absorbing)
    has_other_states = np.bincount(table[seen][~is_final[state]], minlength=table.max() + 1) > 0
    return np.asarray(~has_other_states[table] & (states.by_row >= 0))


def unmatched_arms(parts: Sequence[Part], arms: Coded, sources: Sources) -> list[str]:
    """Return a sentence if tables may spell an arm differently, as 007 and 7."""
    if not parts[-1].table:
        return []
    table = _table_of_row(parts)
    in_table = np.zeros((len(arms.labels), table.max() + 1), bool)
    in_table[arms.by_row, table] = True
    first_of_spelling: dict[str, int] = {}
    for arm in np.flatnonzero(~in_table.all(axis=1)).tolist():
        other = first_of_spelling.setdefault(arms.labels[arm].casefold().lstrip("0"), arm)
        if not (in_table[arm] & in_table[other]).any():
            one, another = (arms.labels[place] for place in (other, arm))
            return [
                f"the arms {one!r:.60} and {another!r:.60} are in different tables, and count as "
                "two; if they are one, spell them alike."
            ]

    is_inspected = np.zeros(len(arms.labels), bool)
    is_inspected[arms.by_row[~(sources.is_of_works | sources.is_exit)]] = True
    if is_inspected.all() or not is_inspected.any():
        return []
    strangers = [arms.labels[arm] for arm in np.flatnonzero(~is_inspected)]
    return [
        f"works or exits name {len(strangers):,} arms that no table of states has: "
        f"{listing(strangers)}; see that the tables spell their arms alike."
    ]


def missing_actions(parts: Sequence[Part], sources: Sources) -> list[str]:
    """Return a sentence if one table of inspections lacks the actions that another has."""
    if sources.is_of_works.any():
        return []
    starts = np.cumsum([0, *(len(part.arm) for part in parts)])
    files: dict[bool, list[str]] = {True: [], False: []}  # by whether they have actions
    for part, start, stop in zip(parts, starts, starts[1:], strict=False):
        if not sources.is_exit[start:stop].any():
            files[part.action is not None].append(part.arm.file)
    lacking = [file for file in files[False] if file not in files[True]]
    if not (lacking and files[True]):
        return []
    return [
        f"{lacking[0]} has no column of actions, as {files[True][0]} has, so its arms are taken to "
        "have rested; if that column has another name, give both names as a list."
    ]


def describe_tables(tables: Sequence[Table], parts: Sequence[Part]) -> tuple[str, ...]:
    """Say what each of several tables gave, since a column that one lacks may only be misnamed."""
    if len(tables) == 1:
        return ()
    rows_by_content: dict[str, list[tuple[str, int]]] = {}
    for place, table in enumerate(tables):
        of_table = [part for part in parts if part.table == place]
        has_states = any(part.state is not None for part in of_table)
        has_actions = any(part.action is not None for part in of_table)
        content = "states and actions"
        if not (has_states and has_actions):
            content = "states but no actions" if has_states else "actions but no states"
        rows_by_content.setdefault(content, []).append((table.title, len(of_table[0].arm)))
    return tuple(
        f"  {sum(rows for _, rows in files):,} rows with {content}, from "
        f"{listing([title for title, _ in files])}"
        for content, files in rows_by_content.items()
    )
