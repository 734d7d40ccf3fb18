"""Workbooks: calamine reads them, and XlsxWriter writes them."""

import datetime
import math
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import numpy as np

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.sheet import Sheet, Wanted
from pipeline.planner.sheets.survey import Survey, survey
from wcmdp.support.spelling import as_text, listing


def read_workbook(path: Path, wanted: Wanted) -> Sheet:
    """The one visible sheet that has the columns."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        with zipfile.ZipFile(path) as archive:
            surveys = survey(archive)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            tabs = {
                tab.name: book.get_sheet_by_name(tab.name)
                for tab in book.sheets_metadata
                if tab.visible == SheetVisibleEnum.Visible and tab.typ == SheetTypeEnum.WorkSheet
            }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, KeyError, ParseError) as error:
        raise UsageError(f"is damaged, or is no xlsx workbook ({error})") from None
    heads = {name: head for name, tab in tabs.items() if (head := _head(tab))}
    if not heads:
        raise UsageError("is empty")
    best = {name: max(map(wanted.likeness, head)) for name, head in heads.items()}
    name = max(best, key=best.__getitem__)
    fitting = [other for other in best if best[other][:2] == best[name][:2]]
    if len(fitting) > 1 and best[name][0] == len(wanted.needed) and any(best[name][:2]):
        raise UsageError(f"the sheets {listing(fitting)} each have the columns; hide all but one")
    top, facts = wanted.header_row(heads[name]), surveys.get(name, Survey())
    names = heads[name][top]
    places = wanted.places(names)
    grid = np.array(tabs[name].to_python(skip_empty_area=False), dtype=object)[top + 1 :]
    unknown = {i: row for i, row in facts.uncalculated.items() if i in places and row > top + 1}
    return Sheet(
        path,
        [names[i] for i in places],
        [grid[:, i] for i in places],
        np.arange(len(grid)) + top + 2,
        hidden=facts.hidden,
        uncalculated={names[i]: row for i, row in unknown.items()},
        whole_header=names,
    )


def _head(tab: Any) -> list[list[str]]:
    rows = tab.to_python(skip_empty_area=False, nrows=sizes.HEADER_ROWS)
    return [[as_text(cell) for cell in row] for row in rows]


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
