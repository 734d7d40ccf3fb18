"""Read a table, in the format that its first bytes show."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.delimited import read_delimited
from pipeline.planner.sheets.sheet import Sheet, filled, place_of
from pipeline.planner.sheets.workbook import read_workbook
from wcmdp import ModelError
from wcmdp.support.paths import File, check_file, users_path

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an .xls workbook, or has a password; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; expected CSV, TSV, xlsx or Parquet",
}


def read_sheet(path: File, wanted: Sequence[str], others: bool = True) -> Sheet:
    """The rows below the header that names the `wanted` columns, less the empty ones.

    Without `others`, only those columns are kept.
    """
    path = users_path(path)
    try:
        return _without_empty(_read(path, wanted, others))
    except (UsageError, ModelError, pa.ArrowException) as error:
        raise UsageError(f"{path.name or path}: {error}") from None
    except OSError as error:
        raise UsageError(f"{path.name}: cannot be read: {error.strerror or error}") from None


def _read(path: Path, wanted: Sequence[str], others: bool) -> Sheet:
    check_file(path)
    sizes.check(path.stat().st_size, sizes.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(4)
    for mark, why in _UNREAD.items():
        if start.startswith(mark):
            raise UsageError(why)
    readers = {b"PAR1": _read_parquet, b"PK\x03\x04": read_workbook}
    return readers.get(start, read_delimited)(path, wanted, others)


def _read_parquet(path: Path, wanted: Sequence[str], others: bool) -> Sheet:
    with path.open("rb") as file:
        about, schema = pq.read_metadata(file), pq.read_schema(file)
        sizes.check(about.num_rows, sizes.MAX_ROWS, "rows")
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        sizes.check(unpacked, sizes.MAX_BYTES, "bytes unpacked")
        names = list({schema.names[place_of(name, schema.names)]: 0 for name in wanted})
        texts = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        table = pq.ParquetFile(file, read_dictionary=texts).read(None if others else names)
    cells = [column.combine_chunks() for column in table.columns]
    return Sheet(path, table.column_names, cells, np.arange(len(table), dtype=np.int32) + 1)


def _without_empty(sheet: Sheet) -> Sheet:
    """Without empty rows, or the empty columns that have no name."""
    used, kept = np.zeros(len(sheet), dtype=bool), []
    for place, (name, cells) in enumerate(zip(sheet.names, sheet.cells, strict=True)):
        used |= (own := filled(cells))
        if name.strip() or own.any():
            kept.append(place)
    if not used.any():
        raise UsageError("has no rows below its header")
    rows = np.flatnonzero(used)
    names, columns = [sheet.names[i] for i in kept], [sheet.cells[i].take(rows) for i in kept]
    return replace(sheet, names=names, cells=columns, rows=sheet.rows[rows])
