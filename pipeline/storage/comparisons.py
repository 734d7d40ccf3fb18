"""comparisons.parquet, from the stored blocks. A cell has one block in memory at a time."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from pipeline.storage.blocks import scale_of
from pipeline.storage.folder import Folder
from pipeline.storage.store import current_blocks
from pipeline.storage.tables import COMPARISONS, from_parquet, from_rows
from wcmdp.statistics import Scale, compare_gaps

UNREADABLE = (pa.ArrowException, OSError, KeyError, UnicodeError)


class _MissingRowsError(Exception):
    """A block that is gone or damaged."""


@dataclass(frozen=True)
class _StoredCell:
    folder: Folder
    files: list[str]  # in the order of the replicas
    replicas: int
    scale: Scale

    def gaps(self) -> Iterator[np.ndarray]:
        """Block by block."""
        done = 0
        for name in self.files:
            try:
                block = from_parquet(self.folder.read(name), ["replica", "gap"])
            except UNREADABLE:
                break
            if block["replica"][0].as_py() != done:
                break
            yield np.asarray(block["gap"])[: self.replicas - done]
            if (done := done + len(block)) >= self.replicas:
                return
        raise _MissingRowsError


def compare_run(folder: Folder, summary: pa.Table) -> pa.Table:
    """Every pair of the summary's cells that have the same instance and N."""
    sizes: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
    for cell in summary.select(["instance", "n", "policy", "replicas"]).to_pylist():
        sizes[cell["instance"], cell["n"]][cell["policy"]] = cell["replicas"]
    sizes = {place: policies for place, policies in sizes.items() if len(policies) > 1}
    stored = _stored_cells(folder) if sizes else {}
    rows, lost = [], 0
    for (instance, n), policies in sizes.items():
        try:
            cells = {}
            for policy, replicas in policies.items():
                files, scale = stored.get((instance, n, policy), ([], Scale()))
                cells[policy] = _StoredCell(folder, files, replicas, scale)
            pairs = compare_gaps(_windows(cells), scale)
            rows += [{"instance": instance, "n": n} | pair for pair in pairs]
        except _MissingRowsError:
            lost += 1
    if lost:
        warnings.warn(
            f"replicas are missing or damaged in {folder.label}, so the policies are not compared "
            f"at {lost} of {len(sizes)} instances and N; run its command again to repair it",
            stacklevel=2,
        )
    return from_rows(rows, COMPARISONS)


def _stored_cells(folder: Folder) -> dict[tuple[Any, ...], tuple[list[str], Scale]]:
    """Files are named by a hash, so each cell's first block is asked whose it is."""
    cells = {}
    for files in current_blocks(folder):
        try:
            block = from_parquet(folder.read(files[0]), ["instance", "n", "policy"])
        except UNREADABLE:
            continue
        cells[tuple(column[0].as_py() for column in block.columns)] = files, scale_of(block)
    return cells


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
