"""Workbooks: calamine reads them, and XlsxWriter writes them."""

import datetime
import io
import math
import tempfile
import traceback
import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import numpy as np
from numpy.typing import NDArray

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes
from pipeline.planner.sheets.sheet import Sheet, Wanted
from pipeline.planner.sheets.survey import Survey, negative_numbers, survey
from wcmdp.support.spelling import as_text, listing

# Excel has no dates before 1900, and other spreadsheets number that year's first weeks differently.
FIRST_DATE = datetime.date(1900, 3, 1)
SECONDS_PER_DAY = 86_400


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
    grid = np.array(tabs[name].to_python(skip_empty_area=False), dtype=object)
    if any(datetime.time in map(type, grid[:, i]) for i in places):
        _restore_early_dates(grid, path, facts)
    grid = grid[top + 1 :]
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


def _restore_early_dates(grid: NDArray[np.object_], path: Path, facts: Survey) -> None:
    """LibreOffice saves a date before 1900 as a negative number, which calamine reads as a time."""
    for row, column, days in negative_numbers(path, facts):
        if days <= -1 and isinstance(grid[row - 1, column], datetime.time):
            try:
                moment = facts.day_zero + datetime.timedelta(seconds=round(days * SECONDS_PER_DAY))
            except OverflowError:  # it is no date, whatever its format says
                grid[row - 1, column] = days
            else:
                grid[row - 1, column] = moment.date() if days.is_integer() else moment


def _head(tab: Any) -> list[list[str]]:
    rows = tab.to_python(skip_empty_area=False, nrows=sizes.HEADER_ROWS)
    return [[as_text(cell) for cell in row] for row in rows]


def write_workbook(file: IO[bytes], names: list[str], columns: list[Sequence[Any]]) -> None:
    """Text is written as text, so nothing becomes a formula, a link or a number."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    sizes.check(len(columns[0]) + 1, sizes.XLSX_ROWS, "rows, too many for xlsx")
    options = {"constant_memory": True, "remove_timezone": True, "use_zip64": True}
    packed = io.BytesIO()  # XlsxWriter cannot let go of a file that it failed to write
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            book = Workbook(packed, options | {"tmpdir": scratch})
            tab = book.add_worksheet()
            try:
                _write_tab(book, tab, names, columns)
                book.close()  # not after Ctrl-C, as it takes seconds to pack the rows
            finally:
                with suppress(OSError):  # on a full disk, the first error says so
                    tab.row_data_fh.close()
    except (FileCreateError, OSError) as error:
        cause = error if isinstance(error, OSError) else error.args[0]
        traceback.clear_frames(cause.__traceback__)  # its archive must close before `packed` does
        why = f"{cause.strerror} (in the temporary folder, which TMPDIR sets)"
        raise OSError(cause.errno, why) from None
    file.write(packed.getvalue())


def _write_tab(book: Any, tab: Any, names: list[str], columns: list[Sequence[Any]]) -> None:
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
            elif type(cell) in formats and not _is_early_date(cell):
                tab.write_datetime(i, j, cell, formats[type(cell)])
            elif text := as_text(cell):
                sizes.check(len(text), sizes.XLSX_CHARACTERS, f"characters in row {i + 1}")
                _write_text(tab, i, j, text)


def _is_early_date(cell: object) -> bool:
    return isinstance(cell, datetime.date) and cell.toordinal() < FIRST_DATE.toordinal()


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
