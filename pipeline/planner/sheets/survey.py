"""What calamine does not tell of a workbook: its extent, hidden rows, formulas and early dates.

Calamine fills the rectangle around a sheet's cells, so one far cell can take all memory.
"""

import datetime
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

from pipeline.errors import UsageError
from pipeline.planner.sheets import sizes

_TAG = rb"<(?:\w+:)?"
_PLACE = rb"""\s(?:[^>]*?\s)?r\s*=\s*["']([A-Za-z]*)(\d+)"""
_CELL = _TAG + b"c" + _PLACE + rb"[^>]*(?<!/)>\s*"
_FILLED = re.compile(_CELL + rb"<(?!/)")
_FORMULA_TEXT = _TAG + rb"f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*"
_FORMULA = re.compile(_CELL + _FORMULA_TEXT + rb"(?:" + _TAG + rb"v>([^<]*))?")
_HIDDEN = re.compile(_TAG + rb"""row(?=[^>]*\shidden\s*=\s*["'](?:1|true))""" + _PLACE)
_NEGATIVE = re.compile(_CELL + rb"(?:" + _FORMULA_TEXT + rb")?" + _TAG + rb"v>(-\d[\d.]*)<")
_TEXT_RESULT = re.compile(rb"""\st\s*=\s*["']str""")


@dataclass
class Survey:
    """Of one sheet. Rows count from 1, and columns from 0."""

    height: int = 0
    width: int = 0
    hidden: list[int] = field(default_factory=list)
    uncalculated: dict[int, int] = field(default_factory=dict)  # by column, the first such row
    part: str | None = None  # its file in an Excel workbook's archive
    day_zero: datetime.datetime = datetime.datetime(1899, 12, 30)  # from which dates count


def survey(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """Of the sheets that will be loaded, by name. Raises if they are too large together."""
    unpacked = sum(part.file_size for part in archive.infolist())
    sizes.check(unpacked, sizes.MAX_WORKBOOK_BYTES, "bytes unpacked")
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise UsageError("is an .xlsb workbook; save it as .xlsx or CSV")
    sheets = dict(_open_document(archive) if "content.xml" in names else _excel(archive))
    cells = sum(sheet.height * sheet.width for sheet in sheets.values())
    sizes.check(cells, sizes.MAX_WORKBOOK_CELLS, "cells up to the last of each sheet")
    return sheets


def negative_numbers(path: Path, sheet: Survey) -> Iterator[tuple[int, int, float]]:
    """Yield the row, the column and the value of each negative number in an Excel sheet."""
    if sheet.part is None:
        return
    with zipfile.ZipFile(path) as archive, archive.open(sheet.part) as file:
        for chunk in _whole_rows(file):
            for letters, row, value in _NEGATIVE.findall(chunk):
                yield int(row), _column(letters), float(value)


def _excel(archive: zipfile.ZipFile) -> Iterator[tuple[str, Survey]]:
    parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    book, links = (
        ElementTree.fromstring(archive.read(parts[name]))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    # A library that cannot calculate writes 0 for each formula, and asks the next reader to do it.
    stale = any(e.get("fullCalcOnLoad") in ("1", "true") for e in book.iterfind("{*}calcPr"))
    from_1904 = any(e.get("date1904") in ("1", "true") for e in book.iterfind("{*}workbookPr"))
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        if sheet.get("state", "visible") == "visible":
            path = posixpath.normpath(posixpath.join("/xl", targets[link]))[1:].lower()
            part = parts.get(path) or parts[path.removeprefix("xl/")]
            with archive.open(part) as file:
                result = _excel_sheet(file, stale)
            result.part = part
            if from_1904:
                result.day_zero = datetime.datetime(1904, 1, 1)
            yield sheet.get("name", ""), result


def _excel_sheet(file: IO[bytes], stale: bool) -> Survey:
    result, zeros, calculated = Survey(), dict[int, int](), set()
    for chunk in _whole_rows(file):
        if cells := _FILLED.findall(chunk):
            result.height = max(result.height, *map(int, {row for _, row in cells}))
            result.width = max(result.width, 1 + max(map(_column, {own for own, _ in cells})))
        result.hidden += [int(row) for _, row in _HIDDEN.findall(chunk)]
        for found in _FORMULA.finditer(chunk) if b"<f" in chunk or b":f" in chunk else ():
            column, row, value = _column(found[1]), int(found[2]), found[3]
            if not value and not _TEXT_RESULT.search(found[0]):
                result.uncalculated.setdefault(column, row)
            elif stale and value == b"0":
                zeros.setdefault(column, row)
            else:
                calculated.add(column)
    result.uncalculated |= {
        column: row for column, row in zeros.items() if column not in calculated
    }
    return result


def _whole_rows(file: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while chunk := file.read(2**22):
        done, end, rest = (rest + chunk).rpartition(b"row>")
        yield done + end
    yield rest


def _column(letters: bytes) -> int:
    return sum((c - 64) * 26**i for i, c in enumerate(letters.upper()[::-1])) - 1


def _open_document(archive: zipfile.ZipFile) -> Iterator[tuple[str, Survey]]:
    """Such a file says how often a row or a cell is repeated. All its sheets are loaded."""
    result, row = Survey(), 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if (tag := element.tag.rpartition("}")[2]) == "table":
                yield _attribute(element, "name"), result
                result, row = Survey(), 0
            elif tag == "table-row":
                first, column = row + 1, 0
                row += int(_attribute(element, "number-rows-repeated") or 1)
                for cell in element:
                    column += int(_attribute(cell, "number-columns-repeated") or 1)
                    if _attribute(cell, "value-type") or _attribute(cell, "formula"):
                        result.height, result.width = row, max(result.width, column)
                    if _attribute(cell, "formula") and not (
                        _attribute(cell, "value-type") or len(cell)
                    ):
                        result.uncalculated.setdefault(column - 1, first)
                if result.height == row and _attribute(element, "visibility") not in (
                    "",
                    "visible",
                ):
                    result.hidden += range(first, min(row, sizes.XLSX_ROWS) + 1)
                element.clear()


def _attribute(element: ElementTree.Element, name: str) -> str:
    return next((value for key, value in element.items() if key.endswith("}" + name)), "")
