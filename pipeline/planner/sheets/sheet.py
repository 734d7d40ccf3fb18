"""A table as it was typed, and how its header is found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pyarrow as pa

from pipeline.errors import UsageError
from pipeline.planner.sheets.arrow_types import as_shown
from wcmdp.arrays import Bools, Ints
from wcmdp.logs.column import Column
from wcmdp.logs.labels import joined_key
from wcmdp.logs.table import Table, column_fault, distinct_cells, places_of
from wcmdp.support.spelling import as_text, header_key, tidy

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
        needed = sum(header_key(name) in keys for name in self.needed)
        optional = sum(header_key(name) in keys for name in self.optional)
        return needed, optional, len(keys)

    def header_row(self, head: Sequence[Sequence[str]]) -> int:
        return max(range(len(head)), key=lambda i: self.likeness(head[i]))

    def places(self, header: Sequence[str]) -> list[int]:
        """Return the columns to read."""
        places = {place_of(name, header) for name in self.needed}
        places |= {place for name in self.optional for place in places_of(name, header)}
        return list(range(len(header))) if self.others or not places else sorted(places)


@dataclass(frozen=True)
class Sheet(Table):
    path: Path
    names: list[str]  # of the columns that were read
    cells: list[Any]  # a column is an Arrow array, or a workbook's cells in an array of objects
    rows: Ints  # each row's number, as a spreadsheet shows it
    separator: str | None = None  # of a text file
    hidden: Sequence[int] = ()  # the numbers of the rows that a workbook hides
    uncalculated: Mapping[str, int] = field(default_factory=dict)  # by column, such a formula's row
    whole_header: Sequence[str] = ()  # with the columns that were not read, for messages
    label: str = ""  # what messages call it, if its file's name will not do

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def title(self) -> str:
        return self.label or self.path.name

    @property
    def header(self) -> list[str]:
        return self.names

    def refuse_column(self, name: str) -> NoReturn:
        fault = column_fault(name, self.whole_header or self.names, _ADVICE.get(name, ""))
        raise UsageError(f"{self.title}: {fault}")

    def column_at(self, place: int) -> Column:
        name = tidy(self.names[place])
        if row := self.uncalculated.get(self.names[place]):
            raise UsageError(
                f"{self.title}, row {row}: {name} is a formula that was never calculated; open "
                "the workbook in a spreadsheet program, recalculate it, and save it"
            )
        column = as_column(self.cells[place])
        has_semicolons = self.separator == ";"
        return Column(self.title, name, column.values, column.codes, self.rows, has_semicolons)

    def key(self, names: Sequence[str], cased: bool) -> Column:
        """Return the columns that together name an arm or a type, as one."""
        return joined_key([self.column(name) for name in names], cased)

    def only(self, names: Sequence[str]) -> "Sheet":
        places = [place_of(name, self.names) for name in names]
        return replace(
            self, names=[self.names[i] for i in places], cells=[self.cells[i] for i in places]
        )

    def take(self, places: Ints) -> "Sheet":
        cells = [column.take(places) for column in self.cells]
        return replace(self, cells=cells, rows=self.rows[places])


def as_column(cells: Any) -> Column:
    """Return a sheet's cells as a column that has no name."""
    if not isinstance(cells, pa.Array):
        cells = [str(cell) if isinstance(cell, bool) else cell for cell in cells]  # as True == 1
    elif pa.types.is_nested(cells.type):
        cells = [as_text(cell) for cell in cells.to_pylist()]
    else:
        cells = as_shown(cells)
    return Column("", "", *distinct_cells(cells, ""), rows=None)


def encoded(cells: Any) -> tuple[list[str], Ints]:
    """Return a column's distinct texts, and each row's place among them."""
    column = as_column(cells)
    return column.texts, column.codes


def filled(cells: Any) -> Bools:
    """Return which of a column's cells hold more than spaces."""
    if isinstance(cells, pa.Array) and pa.types.is_primitive(cells.type):
        return np.asarray(~cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False))
    texts, codes = encoded(cells)
    return np.array([bool(text.strip()) for text in texts], dtype=bool)[codes]


def place_of(name: str, header: Sequence[str]) -> int:
    places = places_of(name, header)
    if len(places) != 1:
        raise UsageError(column_fault(name, header, _ADVICE.get(name, "")))
    return places[0]
