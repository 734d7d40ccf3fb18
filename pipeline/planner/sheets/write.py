"""Write a sheet back with more columns, whole or not at all."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeAlias, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import ArrayLike, NDArray

from pipeline.errors import UsageError
from pipeline.planner.sheets.arrow_types import as_shown
from pipeline.planner.sheets.sheet import Sheet, encoded
from pipeline.planner.sheets.workbook import write_workbook
from wcmdp.logs.table import places_of
from wcmdp.support.paths import File, replacing, users_path
from wcmdp.support.spelling import FORMULA, as_text, listing

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
LINES_PER_WRITE = 2**16  # so that a large file is never all in memory as Python's strings
EXACT_INTEGERS = 2**53  # a float holds every whole number below this

# A sheet's column: an Arrow array, or a workbook's cells as objects.
Cells: TypeAlias = pa.Array | NDArray[np.object_]

_NEGATIVE_NUMBER = r"-\d+([.,]\d+)?([eE][+-]?\d+)?"
_LOOKS_LIKE_FORMULA = re.compile(rf"(?!{_NEGATIVE_NUMBER}\Z) *{FORMULA}")
# A number that a spreadsheet shows just as it is written: few digits, and no zero to drop.
_SHORT_NUMBER = re.compile(r"0|-?[1-9]\d{0,8}|-?(0|[1-9]\d{0,6})\.\d{0,3}[1-9]", re.ASCII)


def check_output(
    path: File, inputs: Iterable[File], suffixes: Sequence[str] = SUFFIXES, key: str = "out"
) -> Path:
    """Refuse, before any work, an output that cannot be written or that is one of the inputs."""
    path = users_path(path)
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{key}={path} must end in one of {', '.join(suffixes)}")
    if not path.absolute().parent.is_dir():
        raise UsageError(f"{key}={path}: there is no folder {path.parent}")
    if path.exists() and not path.is_file():
        raise UsageError(f"{key}={path} is not a regular file")
    for source in map(users_path, inputs):
        if path.exists() and source.exists() and path.samefile(source):
            raise UsageError(f"{key}={path} would replace the input {source}; choose another name")
    return path


def write_sheet(path: File, sheet: Sheet, new_columns: Mapping[str, ArrayLike]) -> None:
    """Write the sheet's columns and then the new ones, in the format of the path's suffix."""
    path = check_output(path, [sheet.path])
    if sheet.uncalculated:
        warnings.warn(
            f"{sheet.path.name} has formulas that were never calculated, so these columns are left "
            f"out: {listing(list(sheet.uncalculated))}",
            stacklevel=1,
        )
    sheet = _with_room_for(sheet, list(new_columns))
    names = [*sheet.names, *new_columns]
    # With `from_pandas`, NaN becomes an empty cell.
    added = [pa.array(values, from_pandas=True) for values in new_columns.values()]
    suffix = path.suffix.lower()
    try:
        with replacing(path) as file:
            if suffix == ".parquet":
                _write_parquet(file, names, sheet, added)
            elif suffix == ".xlsx":
                _write_xlsx(file, names, sheet, added)
            else:
                _write_delimited(file, names, [*sheet.cells, *added], _separator(suffix, sheet))
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror or error}") from None
    except UsageError as error:
        raise UsageError(f"cannot write {path}: it {error}") from None


def _with_room_for(sheet: Sheet, new_names: list[str]) -> Sheet:
    """Return the sheet without its uncalculated columns, and without any of the new names.

    A sheet that has all the new names is an earlier output, so those columns are dropped. In any
    other sheet, such a column is renamed.
    """
    clashes = set()
    for name in new_names:
        clashes.update(places_of(name, sheet.names))
    is_earlier_output = all(sheet.has(name) for name in new_names)
    names = []
    cells = []
    for position, name in enumerate(sheet.names):
        is_clash = position in clashes
        if name in sheet.uncalculated or (is_clash and is_earlier_output):
            continue
        names.append(f"previous {name}" if is_clash else name)
        cells.append(sheet.cells[position])
    return replace(sheet, names=names, cells=cells)


def _write_parquet(file: IO[bytes], names: list[str], sheet: Sheet, added: list[pa.Array]) -> None:
    columns = [_for_parquet(cells) for cells in sheet.cells]
    pq.write_table(pa.table(columns + added, names=_distinct(names)), file)


def _distinct(names: list[str]) -> list[str]:
    """Add its column's number to a name that comes again, which Parquet's readers would refuse."""
    distinct = []
    for position, name in enumerate(names):
        is_repeat = name in names[:position]
        distinct.append(f"{name}_{position + 1}" if is_repeat else name)
    return distinct


def _for_parquet(cells: Cells) -> pa.Array:
    """Give a column one type. A workbook's column with cells of several types becomes text."""
    if isinstance(cells, pa.Array):
        return cells.dictionary_decode() if pa.types.is_dictionary(cells.type) else cells
    values = [None if cell == "" else cell for cell in cells]
    filled = [value for value in values if value is not None]
    types = {type(value) for value in filled}
    if len(types) != 1:
        return pa.array([as_text(cell) for cell in cells])
    if types == {float} and all(_is_exact_integer(value) for value in filled):
        return pa.array(values).cast(pa.int64())
    return pa.array(values)


def _is_exact_integer(value: float) -> bool:
    return value.is_integer() and abs(value) < EXACT_INTEGERS


def _write_xlsx(file: IO[bytes], names: list[str], sheet: Sheet, added: list[pa.Array]) -> None:
    from_text_file = sheet.separator is not None
    columns = [_for_workbook(cells, from_text_file) for cells in sheet.cells]
    columns += [cells.to_pylist() for cells in added]
    write_workbook(file, names, columns)


def _for_workbook(cells: Cells, from_text_file: bool) -> Sequence[object]:
    """Return a column's cells as objects.

    A text file's column becomes numbers only if each cell would be shown as it was typed.
    """
    if not isinstance(cells, pa.Array):
        return cast(Sequence[object], cells)
    if from_text_file:
        texts, codes = encoded(cells)
        if all(_SHORT_NUMBER.fullmatch(text) for text in texts if text):
            numbers = [float(text) if text else None for text in texts]
            return cast(Sequence[object], np.array(numbers, object)[codes])
    return as_shown(cells).to_pylist()


def _separator(suffix: str, sheet: Sheet) -> str:
    """Return the output's separator. A CSV file keeps the input's semicolons."""
    if suffix == ".tsv":
        return "\t"
    return ";" if sheet.separator == ";" else ","


def _write_delimited(
    file: IO[bytes], names: list[str], columns: list[Cells], separator: str
) -> None:
    needs_quotes = re.compile(f'[{separator}"\r\n]')

    def escaped(text: str) -> str:
        if _LOOKS_LIKE_FORMULA.match(text):  # an apostrophe keeps a spreadsheet from running it
            text = f"'{text}"
        if needs_quotes.search(text):
            text = '"' + text.replace('"', '""') + '"'
        return text

    header = separator.join(map(escaped, names))
    is_ascii = header.isascii()
    escaped_columns = []
    for cells in columns:
        texts, codes = encoded(cells)  # so each distinct text is escaped once
        if separator == ";" and isinstance(cells, pa.Array) and pa.types.is_floating(cells.type):
            texts = [text.replace(".", ",") for text in texts]  # semicolons go with decimal commas
        is_ascii = is_ascii and all(map(str.isascii, texts))
        escaped_columns.append(pa.array(map(escaped, texts), pa.string()).take(codes))

    # Without a byte-order mark, Excel takes UTF-8 for a code page.
    file.write(f"{header}\n".encode("ascii" if is_ascii else "utf-8-sig"))
    lines = pc.binary_join_element_wise(*escaped_columns, separator)
    for start in range(0, len(lines), LINES_PER_WRITE):
        batch = lines[start : start + LINES_PER_WRITE].to_pylist()
        file.write(("\n".join(batch) + "\n").encode())
