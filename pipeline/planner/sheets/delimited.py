"""CSV and TSV. Python's reader finds the header, and Arrow's reads the rows, all as text."""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.sheet import Sheet, Wanted, filled
from wcmdp.logs.column import SMALL_INT
from wcmdp.support.paths import read_text

SEPARATORS = ",;\t|"
HEAD_BYTES = 2**17 - 1  # the longest cell that Python's reader takes
BLOCK_BYTES = 2**24
ROW_LIKE = 0.6  # of a full row's separators, as a row may leave out its last cells
TEXT = pa.dictionary(pa.int32(), pa.string())


def read_delimited(path: Path, wanted: Wanted) -> Sheet:
    data = read_text(path, "CSV UTF-8", western_only=True).encode(errors="replace")
    start = data[:HEAD_BYTES].decode(errors="ignore")
    heads = {separator: _head(start, separator)[0] for separator in SEPARATORS}
    separator = max(heads, key=lambda s: max(map(wanted.likeness, heads[s])))
    head, ends = _head(start, separator)
    top = wanted.header_row(head)
    width = max(map(len, head[top : top + 2]))  # rows may end in a separator that the header lacks
    sizes.check(width, sizes.MAX_COLUMNS, "columns")
    names = head[top] + [""] * (width - len(head[top]))
    places = wanted.places(names)
    if _is_spaced(start, separator, head):  # Arrow would keep the quotes
        rest = data[ends[top] :].replace(f'{separator} "'.encode(), f'{separator}"'.encode())
        data = data[: ends[top]] + rest
    data += b"\n\n"  # an empty last row, unless an open quote swallows it
    body = pa.py_buffer(data)[ends[top] :]
    cells = _cells(body, separator, width, len(head[top]), places, first=top + 2)
    rows = np.arange(len(cells[0]), dtype=SMALL_INT) + top + 2
    if any(column[-1].as_py() for column in cells):
        raise UsageError(f"row {rows[-1]} opens a quote that is never closed")
    if max(data.count(end, ends[top]) for end in (b"\n", b"\r")) > len(rows):  # a cell has lines
        every = (
            cells
            if wanted.others
            else _cells(body, separator, width, len(head[top]), list(range(width)), top + 2)
        )
        _check_quotes(
            every,
            rows,
            separator,
            len(head[top]),
            f"{separator} ".encode() in data[([0, *ends])[top] : ends[top]],
        )
    return Sheet(
        path, [names[place] for place in places], cells, rows, separator, whole_header=names
    )


def _head(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the byte at which each ends."""
    lines, rows, ends = io.StringIO(text, newline=""), [], []
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in islice(reader, sizes.HEADER_ROWS):
        rows.append(row)
        ends.append(len(text[: lines.tell()].encode()))
    return rows, ends


def _is_spaced(text: str, separator: str, head: list[list[str]]) -> bool:
    """Whether a space stands between a separator and an opening quote."""
    rows = islice(csv.reader(io.StringIO(text, newline=""), delimiter=separator), len(head))
    return any(cell.startswith(' "') for row in rows for cell in row)


def _cells(
    body: Any, separator: str, width: int, named: int, places: list[int], first: int
) -> list[Any]:
    """The columns at `places`, of which the header has `named`. The first row is number `first`."""
    uneven: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        uneven[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    beyond = [place for place in range(named, width) if place not in places]
    table = pyarrow.csv.read_csv(
        body,
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, TEXT),
            include_columns=[names[place] for place in places + beyond],
        ),
    )
    sizes.check(len(table) + len(uneven), sizes.MAX_ROWS, "rows")
    if uneven:
        rows = [_evened(text, separator, named, width, first + i) for i, text in uneven.items()]
        more = {n: pa.array([row[int(n)] for row in rows], TEXT) for n in table.column_names}
        is_uneven = np.zeros(len(table) + len(rows), dtype=bool)
        is_uneven[list(uneven)] = True
        order = np.argsort(np.argsort(is_uneven, kind="stable"))
        table = pa.concat_tables([table, pa.table(more)]).combine_chunks().take(order)
    for name in names[named:]:
        if (used := filled(table[name].combine_chunks())).any():
            raise _too_wide(first + int(used.argmax()), separator)
    return [table[names[place]].combine_chunks() for place in places]


def _check_quotes(columns: list[Any], rows: Any, separator: str, width: int, spaced: bool) -> None:
    """A quote that was only typed swallows the rows up to the next. They show by their separators.

    In a note of several lines, a comma has a space after it.
    """
    mark = re.compile(re.escape(separator) + ("" if spaced or separator == "\t" else "(?! )"))
    found = []
    for column in columns:
        for code in np.flatnonzero(pc.match_substring_regex(column.dictionary, "[\r\n]")):
            text = column.dictionary[code].as_py()
            lines = len(re.findall("[\r\n]+", text))
            if len(mark.findall(text)) >= max(ROW_LIKE * lines, 1) * (width - 1):
                found.append((rows[np.argmax(column.indices.to_numpy() == code)], lines))
    if found:
        row, lines = min(found)
        raise UsageError(
            f"row {row} has a cell that begins with a quote, and so takes in the next {lines:,} "
            "lines, which look like rows; delete that quote"
        )


def _evened(text: str, separator: str, named: int, width: int, number: int) -> list[str]:
    """A row may leave out empty cells at its end, or have more of them."""
    try:
        row = next(csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True), [])
    except csv.Error:
        raise UsageError(f"row {number} opens a quote that is never closed") from None
    if any(cell.strip() for cell in row[named:]):
        raise _too_wide(number, separator)
    return row + [""] * (width - len(row))


def _too_wide(row: int, separator: str) -> UsageError:
    return UsageError(
        f"row {row} has more cells than the header; put quotes around a cell that has {separator!r}"
    )
