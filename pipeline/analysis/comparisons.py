"""comparisons.parquet, from the stored blocks. A cell has a few blocks in memory at a time."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.analysis.joining import setups_of
from pipeline.rows import Row, grouped
from pipeline.setup.varied import identity
from pipeline.storage.blocks import scale_of
from pipeline.storage.folder import Folder, side_by_side
from pipeline.storage.store import current_blocks
from pipeline.storage.tables import COMPARISONS, TEXT, UNREADABLE, from_parquet, from_rows
from wcmdp.statistics import Scale, compare_gaps


class _MissingRowsError(Exception):
    """A block that is gone or damaged."""


@dataclass(frozen=True)
class _StoredCell:
    folder: Folder
    files: list[str]  # in the order of the replicas
    replicas: int

    def gaps(self) -> Iterator[np.ndarray]:
        """Block by block."""
        done, contents = 0, self.folder.read_each(self.files)
        for _ in self.files:
            try:
                block = from_parquet(next(contents), ["replica", "gap"])
            except UNREADABLE:
                break
            if block["replica"][0].as_py() != done:
                break
            yield np.asarray(block["gap"])[: self.replicas - done]
            if (done := done + len(block)) >= self.replicas:
                return
        raise _MissingRowsError(self.folder.label)


def compare_run(folder: Folder, summary: pa.Table) -> pa.Table:
    """Every pair of the summary's cells that have the same instance and N."""
    cells = [cell | {"run": ""} for cell in summary.to_pylist()]
    groups = grouped(cells, lambda cell: (cell["instance"], cell["n"]))
    rows = _compare_groups({"": folder}, groups.values(), lambda a, b: True)
    return from_rows(rows, COMPARISONS)


def compare_jobs(
    runs: dict[str, Folder], records: Mapping[str, Row], instances: list[Row], summary: list[Row]
) -> pa.Table:
    """The pairs whose cells are in two jobs that differ in their policies alone."""
    setup = setups_of(records, instances, "policy")
    groups: dict[Hashable, dict[Hashable, Row]] = defaultdict(dict)
    for cell in summary:
        run = cell["run"]
        settings = records[run].get("config", {}).get("policy", {}).get(cell["policy"])
        group = groups[setup(cell), cell["n"]]
        # A policy that several jobs ran alike has the same rows in each, so it counts once.
        entrant = group.setdefault(identity([cell["policy"], settings]), cell | {"runs": set()})
        entrant["runs"].add(run)
    cells = [list(group.values()) for group in groups.values()]
    rows = _compare_groups(runs, cells, lambda a, b: not a["runs"] & b["runs"])
    schema = COMPARISONS.append(pa.field("run", TEXT)).append(pa.field("other_run", TEXT))
    return from_rows(rows, schema)


def _compare_groups(
    runs: dict[str, Folder], groups: Iterable[list[Row]], wanted: Callable[[Row, Row], bool]
) -> list[Row]:
    """The wanted pairs within each group of cells."""
    work = []
    for group in groups:
        group.sort(key=lambda cell: (cell["policy"], cell["run"]))
        pairs = [
            (i, j) for i, j in combinations(range(len(group)), 2) if wanted(group[i], group[j])
        ]
        work += [(group, pairs)] if pairs else []
    needed = {cell["run"] for group, _ in work for cell in group}
    stored, lost = {run: _stored_blocks(runs[run]) for run in needed}, set()

    def compare(group: list[Row], pairs: list[tuple[int, int]]) -> list[Row]:
        cells, place, rows = {}, {"instance": group[0]["instance"], "n": group[0]["n"]}, []
        for i, cell in enumerate(group):
            files, scale = stored[cell["run"]].get((*place.values(), cell["policy"]), ([], Scale()))
            cells[i] = _StoredCell(runs[cell["run"]], files, cell["replicas"])
        try:
            found = compare_gaps(_windows(cells), scale, pairs)
        except _MissingRowsError as error:
            lost.add(str(error))
            return []
        for pair in found:
            own, other = group[pair["policy"]], group[pair["other"]]
            names = {"policy": own["policy"], "other": other["policy"]}
            rows.append(place | pair | names | {"run": own["run"], "other_run": other["run"]})
        return rows

    rows = list(chain(*side_by_side(lambda each: compare(*each), work, threads=4)))
    for label in sorted(lost):
        warnings.warn(
            f"replicas are missing or damaged in {label}, so some policies are not compared; "
            "run its command again to repair it",
            stacklevel=2,
        )
    return rows


def _stored_blocks(folder: Folder) -> dict[tuple[Any, ...], tuple[list[str], Scale]]:
    """Files are named by a hash, so each cell's first block is asked whose it is."""

    def ask(files: list[str]) -> Any:
        try:
            block = from_parquet(folder.read(files[0]), ["instance", "n", "policy"])
        except UNREADABLE:
            return None
        return tuple(column[0].as_py() for column in block.columns), (files, scale_of(block))

    return dict(filter(None, side_by_side(ask, current_blocks(folder))))


def _windows(cells: dict[Any, _StoredCell]) -> Iterator[dict[Any, np.ndarray]]:
    """The cells' gaps side by side, cut wherever a block ends, while two cells have any left."""
    blocks = {name: cell.gaps() for name, cell in cells.items()}
    held = dict.fromkeys(cells, nothing := np.empty(0))
    while True:
        held = {k: gaps if len(gaps) else next(blocks[k], nothing) for k, gaps in held.items()}
        if len(lengths := [len(gaps) for gaps in held.values() if len(gaps)]) < 2:
            return
        size = min(lengths)
        yield {name: gaps[:size] for name, gaps in held.items()}
        held = {name: gaps[size:] for name, gaps in held.items()}
