"""Parquet. A small file can unpack to a huge table, so it is measured a few rows at a time."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.arrow_types import plain
from pipeline.planner.sheets.sheet import Sheet, Wanted
from wcmdp.logs.column import SMALL_INT

BATCH = 1024  # rows


def read_parquet(path: Path, wanted: Wanted) -> Sheet:
    with path.open("rb") as file:
        about, schema = pq.read_metadata(file), pq.read_schema(file)
        sizes.check(about.num_rows, sizes.MAX_ROWS, "rows")
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        sizes.check(unpacked, sizes.MAX_BYTES, "bytes unpacked")
        names = [schema.names[place] for place in wanted.places(schema.names)]
        texts = [f.name for f in schema if f.type in (pa.string(), pa.large_string())]
        # Texts are read once each, and spelt out only if the rows are written back.
        if measured := [name for name in names if wanted.others or name not in texts]:
            size = 0
            for batch in pq.ParquetFile(file).iter_batches(BATCH, columns=measured):
                size += sum(map(_bytes, batch.columns))
                sizes.check(size, sizes.MAX_BYTES, "bytes or more, unpacked")
        table = pq.ParquetFile(file, read_dictionary=texts).read(None if wanted.others else names)
    columns = zip(table.columns, table.schema, strict=True)
    cells = [plain(column.combine_chunks(), field) for column, field in columns]
    rows = np.arange(len(table), dtype=SMALL_INT) + 1
    return Sheet(path, table.column_names, cells, rows, whole_header=schema.names)


def _bytes(cells: Any) -> int:
    if not pa.types.is_dictionary(cells.type):
        return int(cells.nbytes)
    if cells.type.value_type not in (pa.string(), pa.large_string(), pa.binary()):
        return 8 * len(cells)
    return int(pc.sum(pc.binary_length(cells.dictionary).take(cells.indices)).as_py() or 0)
