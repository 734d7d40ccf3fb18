"""A table as it was typed, and how its header is found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipeline.errors import UsageError
from pipeline.planner.sheets.arrow_types import as_shown
from pipeline.planner.sheets.column import Column, Ints
from wcmdp.support.spelling import as_text, distinct_values, header_key, joined, listing, tidy

_ADVICE = {role: f". Name it with columns.{role}=" for role in ("arm", "epoch", "state", "type")}
_ADVICE["action"] = ". Name it with columns.action=, which is null for a log without actions"


class Wanted(NamedTuple):
    """The columns by which the header is found."""

    needed: Sequence[str]
    optional: Sequence[str]
    others: bool  # whether the rest are read too

    def likeness(self, row: Sequence[str]) -> tuple[int, int, int]:
        """How like the header a row is: by the names that it holds, and then by its width."""
        keys = [key for key in map(header_key, row) if key]
        needed, optional = (sum(header_key(name) in keys for name in own) for own in self[:2])
        return needed, optional, len(keys)

    def header_row(self, head: Sequence[Sequence[str]]) -> int:
        return max(range(len(head)), key=lambda i: self.likeness(head[i]))

    def places(self, header: Sequence[str]) -> list[int]:
        places = {place_of(name, header) for name in self.needed}
        places |= {place for name in self.optional for place in places_of(name, header)}
        return list(range(len(header))) if self.others else sorted(places)


@dataclass(frozen=True)
class Sheet:
    path: Path
    names: list[str]  # the header
    cells: list[Any]  # a column is an Arrow array, or a workbook's cells in an array of objects
    rows: Ints  # each row's number, as a spreadsheet shows it
    separator: str | None = None  # of a text file
    hidden: Sequence[int] = ()  # the numbers of the rows that a workbook hides
    uncalculated: Mapping[str, int] = field(default_factory=dict)  # by column, such a formula's row

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return bool(places_of(name, self.names))

    def column(self, name: str) -> Column:
        place = place_of(name, self.names)
        if row := self.uncalculated.get(self.names[place]):
            raise UsageError(
                f"{self.path.name}, row {row}: {name} is a formula that was never calculated; open "
                "the workbook in a spreadsheet program, recalculate it, and save it"
            )
        texts, codes = encoded(self.cells[place])
        where = self.path.name, tidy(self.names[place])
        return Column(*where, texts, codes, self.rows, self.separator == ";")

    def key(self, names: Sequence[str], cased: bool) -> Column:
        """The columns that together name an arm or a type, as one."""
        columns = [self.column(name) for name in names]
        if len(columns) == 1:
            return columns[0]
        parts = [column.identifiers() if cased else column.labels() for column in columns]
        codes = parts[0][1].astype(np.int64)
        for labels, own in parts[1:]:
            codes = (
                pa.array(codes * len(labels) + own)
                .dictionary_encode()
                .indices.to_numpy()
                .astype(np.int64)
            )
        first = np.unique(codes, return_index=True)[1]
        cells = zip(*(np.array(labels, object)[own[first]] for labels, own in parts), strict=True)
        name = ", ".join(column.name for column in columns)
        return Column(self.path.name, name, list(map(joined, cells)), codes, self.rows)

    def only(self, names: Sequence[str]) -> "Sheet":
        places = [place_of(name, self.names) for name in names]
        return replace(
            self, names=[self.names[i] for i in places], cells=[self.cells[i] for i in places]
        )

    def take(self, places: Ints) -> "Sheet":
        return replace(self, cells=[own.take(places) for own in self.cells], rows=self.rows[places])


def encoded(cells: Any) -> tuple[list[str], Ints]:
    """A column's distinct texts, and each row's place among them."""
    if not isinstance(cells, pa.Array):
        cells = pa.array([as_text(cell) for cell in cells], pa.string())
    if pa.types.is_nested(cells.type):
        return encoded(cells.to_pylist())
    values, codes = distinct_values(as_shown(cells))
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
        raise UsageError(f"has no column {name!r}; its columns are {known}{_ADVICE.get(name, '')}")
    if len(places) > 1:
        numbers = " and ".join(str(place + 1) for place in places)
        raise UsageError(f"columns {numbers} are each named {name!r}; rename all but one")
    return places[0]
