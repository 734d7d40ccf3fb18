"""A user's table: a dict of columns, a frame of pandas, polars or Arrow, or an opened file."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from wcmdp.arrays import Ints
from wcmdp.errors import ModelError
from wcmdp.logs.column import SMALL_INT, Column, Values
from wcmdp.support.spelling import as_text, header_key, listing, tidy

# Whole numbers that span at most so many times their count are told apart by a lookup table.
DENSE_SPAN = 4


class Table(ABC):
    """What the reader needs of a table. A column's name matches whatever its case and spacing."""

    @property
    @abstractmethod
    def title(self) -> str:
        """What messages call it; empty if it needs no name."""

    @property
    @abstractmethod
    def header(self) -> Sequence[str]: ...

    @abstractmethod
    def column_at(self, place: int) -> Column: ...

    def has(self, name: str) -> bool:
        return bool(places_of(name, self.header))

    def column(self, name: str) -> Column:
        places = places_of(name, self.header)
        if len(places) != 1:
            self.refuse_column(name)
        return self.column_at(places[0])

    def refuse_column(self, name: str) -> NoReturn:
        advice = "; if it has no actions, give action=None" if name == "action" else ""
        fault = column_fault(name, self.header, advice)
        raise ModelError(f"{self.title or 'the log'} {fault}")


def places_of(name: str, header: Sequence[str]) -> list[int]:
    """Return the columns that have this name: those spelled so, or else those spelled alike."""
    key = header_key(name)
    alike = [place for place, text in enumerate(header) if header_key(text) == key]
    return [place for place in alike if tidy(header[place]) == name] or alike


def column_fault(name: str, header: Sequence[str], advice: str) -> str:
    """Say why a name does not pick one column, as the rest of a sentence on the table."""
    places = places_of(name, header)
    if places:
        numbers = " and ".join(str(place + 1) for place in places)
        return f"has columns {numbers}, which are each named {name!r}; rename all but one"
    known = listing([text for text in map(tidy, header) if text])
    return f"has no column {name!r}; its columns are {known}{advice}"


@dataclass(frozen=True)
class Frame(Table):
    """A table that a program gave."""

    frame: Any
    keys: list[Any]  # of its columns, which need not be text
    name: str
    row_numbers: Ints | None

    @property
    def title(self) -> str:
        return self.name

    @property
    def header(self) -> list[str]:
        return [as_text(key) for key in self.keys]

    def column_at(self, place: int) -> Column:
        name = self.header[place]
        values, codes = distinct_cells(self.frame[self.keys[place]], name)
        if self.row_numbers is None:
            return Column(self.name, name, values, codes, range(len(codes)))
        if len(self.row_numbers) != len(codes):
            raise ModelError(f"row_numbers has {len(self.row_numbers)} for {len(codes)} rows")
        return Column(self.name, name, values, codes, self.row_numbers)


def tables_of(log: Any, row_numbers: ArrayLike | None = None) -> list[Table]:
    """Return the tables of an argument `log`, which is one table or a list of them."""
    frames = list(log) if isinstance(log, list | tuple) else [log]
    if not frames:
        raise ModelError("the log is an empty list; expected a table, or several")
    if row_numbers is not None and len(frames) > 1:
        raise ModelError("row_numbers is for a log of one table")
    numbers = None if row_numbers is None else np.asarray(row_numbers)
    tables: list[Table] = []
    for index, frame in enumerate(frames):
        name = f"log[{index}]" if len(frames) > 1 else ""
        is_opened = isinstance(frame, Table)
        tables.append(frame if is_opened else Frame(frame, _keys_of(frame), name, numbers))
    # One of several may be empty, as in a week without works.
    return [table for table in tables if not _is_empty(table)] or tables


def _is_empty(table: Table) -> bool:
    return isinstance(table, Frame) and bool(table.keys) and not len(table.frame[table.keys[0]])


def _keys_of(frame: Any) -> list[Any]:
    if isinstance(frame, Mapping):
        return list(frame)
    for attribute in ("column_names", "columns"):
        if hasattr(frame, attribute):
            return list(getattr(frame, attribute))
    if hasattr(frame, "keys"):
        return list(frame.keys())
    raise ModelError(f"the log is {frame!r:.60}; expected a table, or a dict of columns")


def distinct_cells(cells: Any, name: str) -> tuple[Values, Ints]:
    """Return a column's distinct values, and each row's code; by its library's own means if any."""
    if hasattr(cells, "to_arrow"):  # polars
        cells = cells.to_arrow()
    if hasattr(getattr(cells, "type", None), "freq"):  # pandas' periods, in Arrow
        cells = cells.to_pandas()
    if hasattr(cells, "combine_chunks"):
        cells = cells.combine_chunks()
    if hasattr(cells, "dictionary_encode"):
        return _distinct_in_arrow(cells)
    if hasattr(cells, "factorize"):  # pandas
        codes, values = cells.factorize(use_na_sentinel=False)
        is_plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iufM"
        return (np.asarray(values) if is_plain else list(map(plain_cell, values))), codes

    if np.ndim(cells if hasattr(cells, "ndim") else np.array(cells, dtype=object)) != 1:
        raise ModelError(f"the column {name!r} is not a flat list")
    if isinstance(cells, np.ndarray) and cells.dtype != object:
        values, codes = distinct_in_array(cells)
        return (values if values.dtype.kind in "iufM" else values.tolist()), codes
    code_of: dict[Any, int] = {}
    codes = np.fromiter((code_of.setdefault(cell, len(code_of)) for cell in cells), np.int64)
    return list(map(plain_cell, code_of)), codes


def distinct_in_array(cells: np.ndarray) -> tuple[np.ndarray, Ints]:
    """As `np.unique` with its inverse, but without sorting where whole numbers lie close."""
    if cells.dtype.kind == "i" and len(cells):
        lowest = int(cells.min())
        if int(cells.max()) - lowest <= DENSE_SPAN * len(cells):
            offsets = cells.astype(np.int64) - lowest
            is_used = np.bincount(offsets) > 0
            code_of_offset = np.cumsum(is_used, dtype=SMALL_INT) - 1
            return np.flatnonzero(is_used) + lowest, code_of_offset[offsets]
    return np.unique(cells, return_inverse=True)


def _distinct_in_arrow(cells: Any) -> tuple[Values, Ints]:
    encoded = cells.dictionary_encode()  # if it was encoded already, some values may be unused
    used = encoded.indices.dictionary_encode(null_encoding="encode")
    values = encoded.dictionary.take(used.dictionary)
    codes = used.indices.to_numpy()
    # NumPy would turn a time with a zone to UTC, and whole numbers with a null to floats.
    array = values.to_numpy(zero_copy_only=False)
    is_faithful = not getattr(values.type, "tz", None) and (
        not values.null_count or not str(values.type).startswith(("int", "uint"))
    )
    if array.dtype.kind in "iufM" and is_faithful:
        return array, codes
    return values.to_pylist(), codes


def plain_cell(cell: Any) -> Any:
    """Return a value of NumPy or pandas as one of Python's own, and a missing one as None."""
    if isinstance(cell, str):
        return cell
    if cell is None or str(cell) in ("nan", "<NA>", "NaT"):
        return None
    if isinstance(cell, np.datetime64):
        return cell.astype("M8[us]").item()
    if isinstance(cell, np.generic):
        return cell.item()
    if hasattr(cell, "start_time"):  # a period of pandas
        is_year = cell.freqstr.startswith(("Y", "A"))
        return cell.year if is_year else datetime.datetime(*cell.start_time.timetuple()[:6])
    return cell
