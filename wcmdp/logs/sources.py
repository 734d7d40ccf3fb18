"""In a log of several tables: which one each row is from, and what kind of table that is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.logs.column import SMALL_INT
from wcmdp.logs.layout import Part
from wcmdp.logs.table import Table
from wcmdp.support.spelling import listing


@dataclass(frozen=True)
class Sources:
    """Each array is [row]."""

    table: Ints
    is_of_works: Bools  # whether its table has no states
    is_exit: Bools  # whether it has a state, of a table whose states no other one has

    def take(self, rows: Ints) -> "Sources":
        return Sources(self.table[rows], self.is_of_works[rows], self.is_exit[rows])


def sources_of(parts: Sequence[Part], states: Ints) -> Sources:
    """`states` has each row's, or −1."""
    sizes = [len(part.arm) for part in parts]
    table = np.array([part.table for part in parts], SMALL_INT).repeat(sizes)
    is_of_works = np.array([part.state is None for part in parts]).repeat(sizes)

    has_state = states >= 0
    shape = (table.max() + 1, max(states.max() + 1, 1))
    cells = np.ravel_multi_index((table[has_state], states[has_state]), shape)
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    is_shared = np.count_nonzero(counts, axis=0) > 1
    n_states = counts.sum(axis=1)
    # The table with the most states is the log itself, even if it shares none.
    is_of_exits = ~counts[:, is_shared].any(axis=1) & (n_states < n_states.max())
    return Sources(table, is_of_works, is_of_exits[table] & has_state)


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
