"""The chance of meeting targets in every epoch, for a run of release 0.3.0, which did not store it.

Its replicas say in which epochs they missed. But where states are unseen, that release drew the
true ones afresh in each epoch, so there they tell only the worst epoch.
"""

import pyarrow as pa

from pipeline.analysis.on_target import CellKey, by_target, cell_key
from pipeline.rows import Row, grouped
from pipeline.storage.blocks import marks_of
from pipeline.storage.folder import Folder
from pipeline.storage.store import current_blocks
from pipeline.storage.tables import UNREADABLE, from_parquet
from wcmdp.statistics.misses import MissCounts

ALWAYS = "chance_always"


def lacks_chances(stored: pa.Table) -> bool:
    """Tell whether a stored summary, or table of targets, is of a release without them."""
    return ALWAYS not in stored.column_names


def with_chances(folder: Folder, table: pa.Table) -> pa.Table:
    """Fill in what the replicas tell of a summary or a table of targets, with today's columns."""
    if not _rows(folder, "targets"):
        return table
    fits = _rows(folder, "fits")
    unseen = {row["instance"] for row in fits if row["quantity"] == "bound_if_seen"}
    counts = _miss_counts(folder)
    rows = table.to_pylist()
    for key, cell_rows in grouped(rows, cell_key).items():
        misses = counts.get(key)
        if misses is None or misses.replicas != cell_rows[0]["replicas"]:  # blocks are missing
            continue
        if "target_name" in table.column_names:
            for target, epochs in enumerate(by_target(cell_rows).values()):
                _fill(epochs, misses.chance_always(target).named(ALWAYS), unseen)
        else:
            _fill(cell_rows, misses.summary(), unseen)
    return pa.Table.from_pylist(rows, table.schema)


def _fill(rows: list[Row], figures: Row, unseen: set[str]) -> None:
    if rows[0]["instance"] in unseen:
        figures = {name: value for name, value in figures.items() if not name.startswith(ALWAYS)}
    for row in rows:
        row.update(figures)


def _miss_counts(folder: Folder) -> dict[CellKey, MissCounts]:
    counts: dict[CellKey, MissCounts] = {}
    for files in current_blocks(folder):
        try:
            for content in folder.read_each(files):
                block = from_parquet(content, ["instance", "policy", "n", "misses"])
                if block["misses"].null_count:  # its model has no targets
                    break
                key = cell_key(block.slice(0, 1).to_pylist()[0])
                added = MissCounts.of(marks_of(block["misses"]))
                counts[key] = counts[key] + added if key in counts else added
        except UNREADABLE:
            continue
    return counts


def _rows(folder: Folder, table: str) -> list[Row]:
    name = f"{table}.parquet"
    return from_parquet(folder.read(name)).to_pylist() if folder.exists(name) else []
