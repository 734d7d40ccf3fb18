"""Workbooks: calamine reads them, and XlsxWriter writes them."""

import datetime
import math
import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.sheet import Sheet, header_row, likeness, place_of
from wcmdp.support.spelling import as_text, listing

_CELL = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)""")


def read_workbook(path: Path, wanted: Sequence[str], others: bool) -> Sheet:
    """The one visible sheet that has the columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _check_size(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            tabs = {
                tab.name: book.get_sheet_by_name(tab.name)
                for tab in book.sheets_metadata
                if tab.visible == SheetVisibleEnum.Visible and tab.typ == SheetTypeEnum.WorkSheet
            }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise UsageError(f"is damaged, or is no xlsx workbook ({error})") from None
    heads = {name: head for name, tab in tabs.items() if (head := _head(tab))}
    if not heads:
        raise UsageError("is empty")
    best = {name: max(likeness(row, wanted) for row in head) for name, head in heads.items()}
    if len(fitting := [name for name in best if best[name][0] == len(wanted)]) > 1:
        raise UsageError(f"the sheets {listing(fitting)} each have the columns; hide all but one")
    name = max(best, key=best.__getitem__)
    top = header_row(heads[name], wanted)
    names = heads[name][top]
    places = sorted({place_of(column, names) for column in wanted})
    grid = np.array(tabs[name].to_python(skip_empty_area=False), dtype=object)[top + 1 :]
    places = list(range(len(names))) if others else places
    rows = np.arange(len(grid)) + top + 2
    return Sheet(path, [names[i] for i in places], [grid[:, i] for i in places], rows)


def _head(tab: Any) -> list[list[str]]:
    rows = tab.to_python(skip_empty_area=False, nrows=sizes.HEADER_ROWS)
    return [[as_text(cell) for cell in row] for row in rows]


def _check_size(path: Path) -> None:
    """Calamine fills the rectangle around a sheet's cells, so one far cell can take all memory."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        sizes.check(sum(p.file_size for p in parts), sizes.MAX_WORKBOOK_BYTES, "bytes unpacked")
        for part in parts:
            if "worksheets/" not in part.filename:
                continue
            height, letters = 0, {b"A"}
            with archive.open(part) as file:
                while chunk := file.read(2**22) + file.readline(64):
                    if cells := _CELL.findall(chunk):
                        height = max(height, *(int(row) for row in {row for _, row in cells}))
                        letters |= {column.upper() for column, _ in cells}
            width = max(sum((c - 64) * 26**i for i, c in enumerate(x[::-1])) for x in letters)
            sizes.check(height * width, sizes.MAX_WORKBOOK_CELLS, "cells up to its last one")


def write_workbook(file: IO[bytes], names: list[str], columns: list[Sequence[Any]]) -> None:
    """Text is written as text, so nothing becomes a formula, a link or a number."""
    import xlsxwriter

    sizes.check(len(columns[0]) + 1, sizes.XLSX_ROWS, "rows, too many for xlsx")
    with xlsxwriter.Workbook(file, {"constant_memory": True, "remove_timezone": True}) as book:
        tab = book.add_worksheet()
        tab.freeze_panes(1, 0)
        formats = {
            datetime.date: book.add_format({"num_format": "yyyy-mm-dd"}),
            datetime.datetime: book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
            datetime.time: book.add_format({"num_format": "hh:mm:ss"}),
        }
        for j, (name, cells) in enumerate(zip(names, columns, strict=True)):
            longest = max(len(as_text(cell)) for cell in [name, *cells[:100]])
            tab.set_column(j, j, min(longest, 40) + 2)
        for i, row in enumerate([names, *zip(*columns, strict=True)]):
            for j, cell in enumerate(row):
                if isinstance(cell, bool):
                    tab.write_boolean(i, j, cell)
                elif _is_exact(cell):
                    tab.write_number(i, j, cell)
                elif type(cell) in formats:
                    tab.write_datetime(i, j, cell, formats[type(cell)])
                elif text := as_text(cell):
                    sizes.check(len(text), sizes.XLSX_CHARACTERS, f"characters in row {i + 1}")
                    _write_text(tab, i, j, text)


def _write_text(tab: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        tab.write_rich_string(row, column, text[0], text[1], text[2:])
    else:
        tab.write_string(row, column, text)


def _is_exact(cell: Any) -> bool:
    """Whether a spreadsheet, with its 15 digits, can hold this as a number."""
    return (
        math.isfinite(cell) if isinstance(cell, float) else type(cell) is int and abs(cell) < 1e15
    )
