"""comparisons.parquet: paired differences of policies' gaps, computed from the stored blocks.

The cells of one instance and N are read side by side, with a few blocks of each in memory.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pipeline.analysis.joining import setup_key
from pipeline.analysis.on_target import by_target, cell_key, coming_first
from pipeline.rows import Row, grouped
from pipeline.setup.varied import identity
from pipeline.storage.blocks import marks_of, scale_of
from pipeline.storage.folder import Folder, map_in_threads
from pipeline.storage.store import current_blocks
from pipeline.storage.tables import COMPARISONS, TEXT, UNREADABLE, from_parquet, from_rows
from wcmdp.statistics import Scale, compare_gaps
from wcmdp.statistics.targets_first import compare_targets_first, failures

THREADS = 4  # groups that are compared at once; more would hold more blocks in memory


class _MissingRowsError(Exception):
    """A block is gone or damaged. The message is the label of its run's folder."""


class _CellName(NamedTuple):
    instance: str
    n: int
    policy: str


class _Group(NamedTuple):
    """Cells of one instance and N, and the pairs of them to compare, as indices into `cells`."""

    cells: list[Row]
    pairs: list[tuple[int, int]]


class _Quantity(NamedTuple):
    """A number for each replica, and the stored columns that it is made of."""

    columns: tuple[str, ...]
    of: Callable[[pa.Table], np.ndarray]


GAP = _Quantity(("gap",), lambda block: np.asarray(block["gap"]))
UNPENALISED_REWARD = _Quantity(
    ("reward", "penalty"), lambda block: np.asarray(block["reward"]) + np.asarray(block["penalty"])
)


@dataclass(frozen=True)
class _StoredCell:
    folder: Folder
    files: list[str]  # its blocks, in the order of the replicas
    scale: Scale

    def values(self, replicas: int, quantity: _Quantity) -> Iterator[np.ndarray]:
        """Yield a quantity of the first `replicas` replicas, block by block."""
        contents = self.folder.read_each(self.files)
        next_replica = 0
        for _ in self.files:
            try:
                block = from_parquet(next(contents), ["replica", *quantity.columns])
            except UNREADABLE:
                break
            if block["replica"][0].as_py() != next_replica:
                break
            yield quantity.of(block)[: replicas - next_replica]
            next_replica += len(block)
            if next_replica >= replicas:
                return
        raise _MissingRowsError(self.folder.label)


def compare_run(folder: Folder, summary: pa.Table, targets: Iterable[Row] = ()) -> pa.Table:
    """Compare every pair of a run's cells that have the same instance and N."""
    cells = _with_first_targets([cell | {"run": ""} for cell in summary.to_pylist()], targets)
    cell_groups = grouped(cells, lambda cell: (cell["instance"], cell["n"]))
    groups = _paired(cell_groups.values(), lambda cell, other: True)
    return from_rows(_compare_groups({"": folder}, groups), COMPARISONS)


def compare_jobs(
    runs: dict[str, Folder],
    records: Mapping[str, Row],
    instances: list[Row],
    summary: list[Row],
    targets: list[Row],
) -> pa.Table:
    """Compare the pairs of cells that are in two jobs which differ in their policies alone."""
    setup_of = setup_key(records, instances, "policy")
    by_setup: dict[Hashable, dict[str, Row]] = defaultdict(dict)
    for cell in _with_first_targets(summary, targets):
        config = records[cell["run"]].get("config", {})
        settings = config.get("policy", {}).get(cell["policy"])
        policy_key = identity([cell["policy"], settings])
        by_policy = by_setup[setup_of(cell), cell["n"]]
        # A policy that several jobs ran alike has the same rows in each, so it counts once.
        first_cell = by_policy.setdefault(policy_key, cell | {"runs": set()})
        first_cell["runs"].add(cell["run"])

    # Two policies that were in one job are compared in that job's own table.
    groups = _paired(
        (by_policy.values() for by_policy in by_setup.values()),
        lambda cell, other: cell["runs"].isdisjoint(other["runs"]),
    )
    schema = COMPARISONS.append(pa.field("run", TEXT)).append(pa.field("other_run", TEXT))
    return from_rows(_compare_groups(runs, groups), schema)


def _with_first_targets(cells: list[Row], targets: Iterable[Row]) -> list[Row]:
    """Give each cell `first_targets`: the places of those that have no penalty of their own."""
    places = {}
    for key, rows in grouped(targets, cell_key).items():
        names = list(by_target(rows))  # in the model's order
        places[key] = [names.index(name) for name in coming_first(rows)]
    return [cell | {"first_targets": places.get(cell_key(cell))} for cell in cells]


def _paired(
    cell_groups: Iterable[Iterable[Row]], is_wanted: Callable[[Row, Row], bool]
) -> list[_Group]:
    """Find the wanted pairs within each group of cells. A group that has none is left out."""
    groups = []
    for members in cell_groups:
        cells = sorted(members, key=lambda cell: (cell["policy"], cell["run"]))
        all_pairs = combinations(range(len(cells)), 2)
        pairs = [(i, j) for i, j in all_pairs if is_wanted(cells[i], cells[j])]
        if pairs:
            groups.append(_Group(cells, pairs))
    return groups


def _compare_groups(runs: dict[str, Folder], groups: list[_Group]) -> list[Row]:
    """Return a row for each pair of each group, and warn of groups whose replicas are missing."""
    needed_runs = {cell["run"] for group in groups for cell in group.cells}
    stored = {run: _stored_cells(runs[run]) for run in needed_runs}
    damaged_folders = set()

    def find(cell: Row) -> _StoredCell:
        name = _CellName(cell["instance"], cell["n"], cell["policy"])
        without_blocks = _StoredCell(runs[cell["run"]], [], Scale())
        return stored[cell["run"]].get(name, without_blocks)

    def compare(group: _Group) -> list[Row]:
        try:
            return _compare_group(group, [find(cell) for cell in group.cells])
        except _MissingRowsError as error:
            damaged_folders.add(str(error))
            return []

    rows = list(chain.from_iterable(map_in_threads(compare, groups, threads=THREADS)))
    for label in sorted(damaged_folders):
        warnings.warn(
            f"replicas are missing or damaged in {label}, so some policies are not compared; "
            "run its command again to repair it",
            stacklevel=2,
        )
    return rows


def _compare_group(group: _Group, stored_cells: list[_StoredCell]) -> list[Row]:
    """Return a row for each pair of a group. `stored_cells` has the blocks of each of its cells."""

    def windows(quantity: _Quantity) -> Iterator[dict[int, np.ndarray]]:
        cells = zip(group.cells, stored_cells, strict=True)
        return _windows([stored.values(cell["replicas"], quantity) for cell, stored in cells])

    # These belong to the instance and N, which the cells share.
    scale = stored_cells[-1].scale
    first_targets = group.cells[-1]["first_targets"]

    comparisons = compare_gaps(windows(GAP), scale, group.pairs)
    if first_targets:
        failed = _Quantity(
            ("misses",), lambda block: failures(marks_of(block["misses"]), first_targets)
        )
        on_targets = compare_targets_first(
            windows(failed), windows(UNPENALISED_REWARD), scale, group.pairs
        )
        comparisons = [row | columns for row, columns in zip(comparisons, on_targets, strict=True)]
    rows = []
    for comparison in comparisons:
        cell = group.cells[comparison["policy"]]
        other = group.cells[comparison["other"]]
        names = {
            "instance": cell["instance"],
            "n": cell["n"],
            "policy": cell["policy"],
            "other": other["policy"],
            "run": cell["run"],
            "other_run": other["run"],
        }
        rows.append(comparison | names)
    return rows


def _stored_cells(folder: Folder) -> dict[_CellName, _StoredCell]:
    """Find the blocks of a run's cells. Files are named by a hash, so each first block is read."""

    def identify(files: list[str]) -> tuple[_CellName, _StoredCell] | None:
        try:
            block = from_parquet(folder.read(files[0]), list(_CellName._fields))
        except UNREADABLE:
            return None
        name = _CellName(*(column[0].as_py() for column in block.columns))
        return name, _StoredCell(folder, files, scale_of(block))

    identified = map_in_threads(identify, current_blocks(folder))
    return dict(entry for entry in identified if entry is not None)


def _windows(cell_blocks: list[Iterator[np.ndarray]]) -> Iterator[dict[int, np.ndarray]]:
    """Yield the cells' values for the same replicas, by their index, while two cells have any.

    Cells may have blocks of different sizes, so a window ends wherever any cell's block does.
    """
    nothing = np.empty(0)
    unread = [nothing] * len(cell_blocks)  # the rest of each cell's present block
    while True:
        for index, blocks in enumerate(cell_blocks):
            if len(unread[index]) == 0:
                unread[index] = next(blocks, nothing)
        lengths = [len(values) for values in unread if len(values) > 0]
        if len(lengths) < 2:
            return
        size = min(lengths)
        yield {index: values[:size] for index, values in enumerate(unread)}
        unread = [values[size:] for values in unread]
