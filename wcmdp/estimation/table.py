"""The columns of a log, be it a dict or a table of pandas, polars or Arrow."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.errors import ModelError
from wcmdp.support.dates import ORDERS, read_date
from wcmdp.support.spelling import as_label, distinct_values, listing

_TRUTHS = {"False": "0", "True": "1"}


@dataclass(frozen=True)
class Log:
    table: Any
    row_numbers: Sequence[int] | None  # for messages; by default they count from 0

    def row(self, index: Any) -> int:
        return int(index if self.row_numbers is None else self.row_numbers[index])

    def refuse(self, index: Any, name: str, value: Any, why: str) -> NoReturn:
        shown = "empty" if value is None else f"{value!r:.60}"
        raise ModelError(f"row {self.row(index)}: {name} is {shown}; {why}")

    def column(self, name: str) -> Any:
        names = getattr(self.table, "column_names", getattr(self.table, "columns", None))
        if names is None and not hasattr(self.table, "keys"):
            raise ModelError(
                f"the log is {self.table!r:.60}; expected a table, or a dict of columns"
            )
        names = list(self.table.keys() if names is None else names)
        if name not in names:
            known = listing(names)
            raise ModelError(f"the log has no column {name!r}; its columns are {known}")
        return self.table[name]

    def labels(
        self, name: str, known: Sequence[str] | None = None, blank: bool = False
    ) -> tuple[tuple[str, ...], Ints]:
        """The labels, sorted unless they are `known`, and each row's. With `blank`, none is -1."""
        values, codes = _distinct(name, self.column(name))
        texts = [None if _is_missing(value) else as_label(value) for value in values]
        if known is None:
            known = sorted({text for text in texts if text is not None}, key=_natural)
        places: dict[str | None, int] = {label: i for i, label in enumerate(known)}
        places |= {None: -1} if blank else {}
        found = [places.get(text, -2) for text in texts]
        for code in np.flatnonzero(np.array(found) == -2):
            text = texts[code]
            if (other := _TRUTHS.get(text or "", f"{text}.0")) not in places:
                why = (
                    "fill it in, or drop the row"
                    if text is None
                    else f"expected one of {listing(known)}"
                )
                self.refuse(np.argmax(codes == code), name, text, why)
            found[code] = places[other]
        return tuple(known), np.array(found)[codes]

    def epochs(self, name: str) -> Any:
        """Whole numbers, or datetime64 in seconds."""
        column = self.column(name)
        values = np.asarray(column)
        if values.dtype.kind not in "iufM" or _has_zone(column):
            distinct, codes = _distinct(name, column.to_list() if hasattr(column, "dt") else column)
            read = [_epoch(value) for value in distinct]
            for code, epoch in enumerate(read):
                if epoch is None or type(epoch) is not type(read[0]):
                    why = "expected whole numbers, or dates such as 2024-01-31"
                    self.refuse(np.argmax(codes == code), name, distinct[code], why)
            values = np.array(read)[codes]
        is_date = values.dtype.kind == "M"
        wrong = np.isnat(values) if is_date else ~(abs(values) < 2**62) | (values != values.round())
        if wrong.any():
            row = wrong.argmax()
            self.refuse(row, name, values[row].item(), "expected a whole number or a date")
        return values.astype("datetime64[s]" if is_date else np.int64, copy=False)


def _distinct(name: str, column: Any) -> tuple[list[Any], Ints]:
    """The values that occur, and each row's place among them; by the table's own means if any."""
    if hasattr(column, "to_arrow"):
        column = column.to_arrow()
    if hasattr(column, "combine_chunks"):
        column = column.combine_chunks()
    if hasattr(column, "dictionary_encode"):
        return distinct_values(column)
    if hasattr(column, "factorize"):
        codes, values = column.factorize(use_na_sentinel=False)
        return values.tolist(), codes
    if np.ndim(column if hasattr(column, "ndim") else np.array(column, dtype=object)) != 1:
        raise ModelError(f"the column {name!r} is not a flat list")
    if isinstance(column, np.ndarray) and column.dtype != object:
        values, codes = np.unique(column, return_inverse=True)
        return values.tolist(), codes
    places: dict[Any, int] = {}
    codes = np.fromiter((places.setdefault(value, len(places)) for value in column), np.int64)
    return list(places), codes


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value
    return value is None or str(value) in ("nan", "<NA>", "NaT")


def _natural(text: str) -> tuple[float, list[Any], str]:
    """Numbers by their value, and s2 before s10."""
    value = float(text) if re.fullmatch(r"-?\d+(\.\d+)?", text) else np.inf
    return value, [int(x) if i % 2 else x for i, x in enumerate(re.split(r"(\d+)", text))], text


def _has_zone(column: Any) -> bool:
    """NumPy would turn such times to UTC, and a midnight into the day before."""
    zone = getattr(getattr(column, "dtype", None), "time_zone", None)
    return bool(zone or getattr(getattr(column, "type", None), "tz", None))


def _epoch(value: Any) -> Any:
    """A float, a datetime64, or None for what is neither."""
    if _is_missing(value):
        return None
    with suppress(TypeError, ValueError):
        if not isinstance(value, np.datetime64):
            return float(value)
    if isinstance(value, str):  # a date counts only if the order of day and month plays no part
        one, other = (read_date(value, order) for order in ORDERS)
        value = one if one == other else None
    if isinstance(value, datetime.datetime):
        value = value.replace(tzinfo=None)
    is_date = isinstance(value, datetime.date | np.datetime64)
    return np.array(value, "datetime64[s]")[()] if is_date else None
