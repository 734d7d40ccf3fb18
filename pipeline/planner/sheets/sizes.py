"""The limits on the size of a table, each named once."""

from pipeline.errors import UsageError

MAX_BYTES = 2**30  # of a file, and of Parquet's columns once unpacked
MAX_WORKBOOK_BYTES = 2**28  # once unpacked
MAX_WORKBOOK_CELLS = 20_000_000  # from A1 to a sheet's last row and column
MAX_ROWS = 50_000_000
MAX_COLUMNS = 16_384
HEADER_ROWS = 50  # the header is among the first so many rows

# What xlsx itself can hold
XLSX_ROWS = 1_048_576
XLSX_CHARACTERS = 32_767  # in a cell


def check(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise UsageError(f"has {size:,} {unit}; the limit is {limit:,}")
