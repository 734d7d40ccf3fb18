"""The table `curves`, cut down to as many points as a figure can show."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pipeline.analysis.on_target import CellKey, cell_key
from pipeline.rows import Row

MAX_PERIODS = 400  # of one cell


class Band(NamedTuple):
    """Means by period. The ends are averaged like the means, which allows for any correlation."""

    mean: np.ndarray
    low: np.ndarray  # NaN with one replica
    high: np.ndarray


class ByEpoch(NamedTuple):
    """One cell's curves. A period is one epoch, unless the horizon is long."""

    edges: np.ndarray  # each period's first epoch, and then the horizon
    reward: Band
    gap: Band

    @property
    def horizon(self) -> int:
        return int(self.edges[-1])

    @property
    def period(self) -> int:
        """The epochs of each period but the last."""
        return int(self.edges[1])

    @property
    def middles(self) -> np.ndarray:
        return np.asarray((self.edges[:-1] + self.edges[1:] - 1) / 2)

    @property
    def summed_gap(self) -> np.ndarray:
        """The gap of all epochs before each of the edges."""
        return np.append(0.0, np.cumsum(self.gap.mean * np.diff(self.edges)))


def in_periods(run: str, curves: pa.Table) -> dict[CellKey, ByEpoch]:
    """Cut down a run's table, in which each cell's rows stand together by rising epoch."""
    firsts = np.flatnonzero(curves["epoch"].to_numpy() == 0)
    by_cell = {}
    for first, horizon in zip(firsts, np.diff(firsts, append=len(curves)), strict=True):
        rows = curves.slice(first, horizon)
        edges = np.append(np.arange(0, horizon, math.ceil(horizon / MAX_PERIODS)), horizon)
        (first_row,) = rows.slice(0, 1).to_pylist()
        key = cell_key(first_row | {"run": run})
        by_cell[key] = ByEpoch(edges, _band(rows, "reward", edges), _band(rows, "gap", edges))
    return by_cell


def with_curves(summary: list[Row], curves: Mapping[CellKey, ByEpoch]) -> list[Row]:
    """Give each cell that has curves the entry `by_epoch`."""
    cells = []
    for cell in summary:
        by_epoch = curves.get(cell_key(cell))
        cells.append(cell | {"by_epoch": by_epoch} if by_epoch else cell)
    return cells


def _band(rows: pa.Table, quantity: str, edges: np.ndarray) -> Band:
    columns = [rows[f"{quantity}_{figure}"].to_numpy() for figure in Band._fields]
    return Band(*(np.add.reduceat(values, edges[:-1]) / np.diff(edges) for values in columns))
