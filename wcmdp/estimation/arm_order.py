"""An order of the arms that goes by their histories, so that no result goes by their names.

Whatever samples arms, or gives them random numbers, takes them in this order. It is that of a hash
of each history, so it is as good as random, except that arms with equal histories stand together.
Those can take each other's places without changing any result.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wcmdp.arrays import Ints
from wcmdp.logs.panel import Panel

CHUNK = 65_536  # entries that are hashed at a time, so that a large log needs no more memory
# Those of the generator SplitMix64.
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
MIXERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))


def arms_by_history(panel: Panel) -> Ints:
    """Return the numbers of all arms, in the order of their histories."""
    rows = panel.rows
    columns = [rows.tick, rows.state, rows.action, rows.following]
    if len(panel.types) < len(panel.arms):  # if each arm is a type, a type's number is a name too
        columns.append(rows.kind)
    return order_by_content(rows.arm, columns, len(panel.arms))


def order_by_content(owners: Ints, columns: Sequence[Ints], n_owners: int) -> Ints:
    """Return the owners' numbers, in an order that goes only by what their entries hold.

    `owners` and each of the `columns` are [entry]. The entries may come in any order.
    """
    hashes = np.zeros(n_owners, np.uint64)
    for start in range(0, len(owners), CHUNK):
        chunk = slice(start, start + CHUNK)
        np.add.at(hashes, owners[chunk], _hashed([column[chunk] for column in columns]))
    return np.argsort(hashes, kind="stable")


def _hashed(columns: Sequence[Ints]) -> NDArray[np.uint64]:
    """Return a hash of each entry. The arithmetic is meant to wrap around."""
    hashes = np.ones(len(columns[0]), np.uint64)
    for column in columns:
        hashes *= GOLDEN_RATIO
        hashes += column.astype(np.uint64)
    for mixer in MIXERS:
        hashes ^= hashes >> np.uint64(30)
        hashes *= mixer
    return hashes ^ (hashes >> np.uint64(31))
