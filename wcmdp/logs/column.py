"""One column of a user's table.

It is held as its distinct values and a code for each row, so Python's loops are over the values
alone. A value keeps its type, since the number 1.25 is certain where the text 1.250 is not.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError
from wcmdp.support.spelling import as_text, tidy

SMALL_INT: np.dtype[Any] = np.dtype(np.int32)  # for a number in each row, in half the memory
Values = list[Any] | np.ndarray  # text, numbers, dates or None; an array has numbers or dates


@dataclass(frozen=True)
class Column:
    file: str  # empty for a table that a program gave
    name: str
    values: Values  # distinct
    codes: Ints  # [row], into `values`
    rows: Ints | range | None  # what messages call each row; None for the value of an option
    decimal_commas: bool = False  # whether the file's separator goes with them

    @classmethod
    def of_option(cls, name: str, values: list[Any]) -> "Column":
        """Return an option's values as a column, so that they are read as a log's would be."""
        return cls("", name, values, np.arange(len(values)), rows=None)

    def __len__(self) -> int:
        return len(self.codes)

    @cached_property
    def texts(self) -> list[str]:
        """Each value as a spreadsheet shows it."""
        values = self.values
        if isinstance(values, np.ndarray):
            values = (values.astype("M8[us]") if self.holds("M") else values).tolist()
        return [as_text(value) for value in values]

    @cached_property
    def tidy_texts(self) -> list[str]:
        return [tidy(text) for text in self.texts]

    @cached_property
    def uses(self) -> Ints:
        """[value], the number of rows that hold it."""
        return np.bincount(self.codes, minlength=len(self.values))

    @cached_property
    def readings(self) -> dict[str, np.ndarray]:
        """Readings of the values that were slow to make, by a name that their maker gives."""
        return {}

    def holds(self, kinds: str) -> bool:
        """Whether the values are an array of one of these kinds of NumPy's."""
        return isinstance(self.values, np.ndarray) and self.values.dtype.kind in kinds

    def with_values(self, values: Values) -> "Column":
        return replace(self, values=values)

    def among(self, is_kept: Bools) -> "Column":
        """Return some of the rows."""
        used, codes = np.unique(self.codes[is_kept], return_inverse=True)
        if isinstance(self.values, np.ndarray):
            values: Values = self.values[used]
        else:
            values = [self.values[code] for code in used]
        rows = None if self.rows is None else np.asarray(self.rows)[is_kept]
        return replace(self, values=values, codes=codes, rows=rows)

    def row(self, index: int | np.integer) -> int:
        """Return what messages call the row at this place."""
        return int(index if self.rows is None else self.rows[int(index)])

    def first_of(self, is_wanted: Bools | list[bool]) -> int:
        """Return the code of the first row that holds one of some values [value]."""
        return int(self.codes[np.asarray(is_wanted)[self.codes].argmax()])

    def cell(self, code: int) -> str:
        """Name the first row that holds a value, as in "log.csv, row 4: state is 'x'"."""
        text = self.with_values(self.values[code : code + 1]).texts[0]
        fact = f"{self.name} is {text!r:.60}" if tidy(text) else f"{self.name} is empty"
        if self.rows is None:
            return fact
        return f"{place(self.file, self.row(np.argmax(self.codes == code)))}: {fact}"

    def refuse(self, code: int, why: str) -> NoReturn:
        raise ModelError(f"{self.cell(code)}; {why}")


def place(file: str, row: int) -> str:
    return f"{file}, row {row}" if file else f"row {row}"
