"""A table as it was typed, and how its header is found."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.errors import UsageError
from pipeline.planner.sheets.column import Column, Ints
from wcmdp.support.spelling import as_text, distinct_values, header_key, listing, tidy


@dataclass(frozen=True)
class Sheet:
    path: Path
    names: list[str]  # the header
    cells: list[Any]  # a column is an Arrow array, or a workbook's cells in an array of objects
    rows: Ints  # each row's number, as a spreadsheet shows it
    separator: str | None = None  # of a text file

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Column:
        place = place_of(name, self.names)
        texts, codes = encoded(self.cells[place])
        return Column(self.path.name, tidy(self.names[place]), texts, codes, self.rows)


def encoded(cells: Any) -> tuple[list[str], Ints]:
    """A column's distinct texts, and each row's place among them."""
    if not isinstance(cells, pa.Array):
        cells = pa.array([as_text(cell) for cell in cells], pa.string())
    if pa.types.is_nested(cells.type):
        return encoded(cells.to_pylist())
    values, codes = distinct_values(cells)
    return [as_text(value) for value in values], codes


def filled(cells: Any) -> NDArray[np.bool_]:
    """Which of a column's cells hold more than spaces."""
    texts, codes = encoded(cells)
    return np.array([bool(text.strip()) for text in texts], dtype=bool)[codes]


def places_of(name: str, header: Sequence[str]) -> list[int]:
    key = header_key(name)
    alike = [i for i, text in enumerate(header) if header_key(text) == key]
    return [i for i in alike if tidy(header[i]) == name] or alike


def place_of(name: str, header: Sequence[str]) -> int:
    places = places_of(name, header)
    if not places:
        known = listing([text for text in map(tidy, header) if text])
        raise UsageError(f"has no column {name!r}; its columns are {known}")
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise UsageError(f"columns {numbers} are each named {name!r}; rename all but one")
    return places[0]


def likeness(row: Sequence[str], wanted: Sequence[str]) -> tuple[int, int]:
    """How like the header a row is: by the names that it holds, and then by its width."""
    keys = [key for key in map(header_key, row) if key]
    return sum(header_key(name) in keys for name in wanted), len(keys)


def header_row(head: Sequence[Sequence[str]], wanted: Sequence[str]) -> int:
    return max(range(len(head)), key=lambda i: likeness(head[i], wanted))
