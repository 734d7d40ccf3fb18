"""Read a table, in the format that its first bytes show."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.delimited import read_delimited
from pipeline.planner.sheets.parquet import read_parquet
from pipeline.planner.sheets.sheet import Sheet, Wanted, filled
from pipeline.planner.sheets.workbook import read_workbook
from wcmdp import ModelError
from wcmdp.support.paths import File, check_file, users_path

_UNREAD = {
    b"\xd0\xcf\x11\xe0": "is an .xls workbook, or has a password; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"%PDF": "is a PDF; expected CSV, TSV, xlsx or Parquet",
}


class NoRowsError(UsageError):
    """A table has a header and nothing else."""


def read_sheet(
    path: File,
    wanted: Sequence[str],
    others: bool = True,
    optional: Sequence[str] = (),
    hidden_rows: str | None = None,
) -> Sheet:
    """The rows below the header that names the `wanted` columns, less the empty ones.

    Without `others`, only those and the `optional` columns are kept. `hidden_rows` is keep or skip.
    """
    path = users_path(path)
    if hidden_rows not in (None, "keep", "skip"):
        raise UsageError(f"hidden_rows is {hidden_rows!r}; choose from keep, skip")
    try:
        sheet = _without_empty(_read(path, Wanted(wanted, optional, others)))
        return _shown(sheet, hidden_rows)
    except NoRowsError:
        raise
    except (UsageError, ModelError, pa.ArrowException) as error:
        raise UsageError(f"{path.name or path}: {error}") from None
    except OSError as error:
        raise UsageError(f"{path.name}: cannot be read: {error.strerror or error}") from None


def _read(path: Path, wanted: Wanted) -> Sheet:
    check_file(path)
    sizes.check(path.stat().st_size, sizes.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        start = file.read(4)
    for mark, why in _UNREAD.items():
        if start.startswith(mark):
            raise UsageError(why)
    readers = {b"PAR1": read_parquet, b"PK\x03\x04": read_workbook}
    return readers.get(start, read_delimited)(path, wanted)


def _without_empty(sheet: Sheet) -> Sheet:
    """Without empty rows, or the empty columns that have no name."""
    used, kept = np.zeros(len(sheet), dtype=bool), []
    for place, (name, cells) in enumerate(zip(sheet.names, sheet.cells, strict=True)):
        used |= (own := filled(cells))
        if name.strip() or own.any():
            kept.append(place)
    if not used.any():
        raise NoRowsError(f"{sheet.path.name}: has no rows below its header")
    names, columns = [sheet.names[i] for i in kept], [sheet.cells[i] for i in kept]
    return replace(sheet, names=names, cells=columns).take(np.flatnonzero(used))


def _shown(sheet: Sheet, hidden_rows: str | None) -> Sheet:
    """A filter may be meant to pick the arms, or may just have been left on."""
    if hidden_rows == "keep" or not (hidden := np.isin(sheet.rows, sheet.hidden)).any():
        return sheet
    if hidden_rows is None:
        warnings.warn(
            f"{sheet.path.name}: {hidden.sum():,} of {len(sheet):,} rows are hidden, as by a "
            "filter, and are read too; give hidden_rows=skip to leave them out, or else keep",
            stacklevel=1,
        )
        return sheet
    if hidden.all():
        raise UsageError("has only hidden rows")
    return sheet.take(np.flatnonzero(~hidden))
