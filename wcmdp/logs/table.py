"""The columns of a log, be it a dict or a table of pandas, polars or Arrow."""

import datetime
import re
from collections.abc import Container, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.errors import ModelError
from wcmdp.support.bins import binned
from wcmdp.support.dates import ORDERS, read_date, read_periods
from wcmdp.support.spelling import FLAGS, as_label, distinct_values, joined, listing, takes_flags

_TRUTHS = {"False": "0", "True": "1"}


class Coded(NamedTuple):
    """A column as some values, and each row's place among them."""

    values: list[Any]
    codes: Ints


@dataclass(frozen=True)
class Log:
    table: Any
    row_numbers: Sequence[int] | None  # for messages; by default they count from 0

    def row(self, index: Any) -> int:
        return int(index if self.row_numbers is None else self.row_numbers[index])

    def refuse(self, index: Any, name: str, value: Any, why: str) -> NoReturn:
        shown = "empty" if value is None else f"{value!r:.60}"
        raise ModelError(f"row {self.row(index)}: {name} is {shown}; {why}")

    @property
    def names(self) -> list[str]:
        names = getattr(self.table, "column_names", getattr(self.table, "columns", None))
        if names is None and not hasattr(self.table, "keys"):
            raise ModelError(
                f"the log is {self.table!r:.60}; expected a table, or a dict of columns"
            )
        return list(self.table.keys() if names is None else names)

    def column(self, name: str) -> Any:
        if name not in self.names:
            advice = "; if it has no actions, give action=None" * (name == "action")
            known = listing(self.names)
            raise ModelError(f"the log has no column {name!r}; its columns are {known}{advice}")
        return self.table[name]

    def coded(self, name: str) -> Coded:
        return Coded(*_distinct(name, self.column(name)))

    def key(self, names: Sequence[str]) -> Coded:
        """One or several columns that name an arm or a type, as one."""
        if len(names) == 1:
            return self.coded(names[0])
        parts = [self.labels(name) for name in names]
        codes = parts[0][1]
        for labels, own in parts[1:]:
            _, first, codes = np.unique(codes * len(labels) + own, True, True)
        texts = (np.array(labels, object)[own[first]] for labels, own in parts)
        return Coded(list(map(joined, zip(*texts, strict=True))), codes)

    def labels(
        self, name: str, known: Sequence[str] | None = None, blanks: Container[str] = ()
    ) -> tuple[tuple[str, ...], Ints]:
        """The labels, sorted unless they are `known`, and each row's. One of `blanks` is -1."""
        values, codes = self.coded(name)
        texts = ["" if _is_missing(value) else as_label(value) for value in values]
        if known is None:
            known = sorted(set(texts) - {""}, key=_natural)
        places = {label: i for i, label in enumerate(known)}
        found = np.array([places.get(text, -2) for text in texts])
        for code in np.flatnonzero(found == -2):
            text = texts[code]
            if (other := _TRUTHS.get(text, f"{text}.0")) in places:
                found[code] = places[other]
            elif text.strip().casefold() in blanks:
                found[code] = -1
            else:
                why = f"expected one of {listing(known)}" if text else "fill it in, or drop the row"
                why += "; if it is a measurement, give bins=" * (isinstance(values[code], float))
                self.refuse(np.argmax(codes == code), name, text or None, why)
        return tuple(known), found[codes]

    def actions(
        self, name: str, known: Sequence[str] | None, blanks: Container[str]
    ) -> tuple[tuple[str, ...], Ints]:
        """As `labels`. Of two actions, yes may stand for the second, and no for the first."""
        if known and takes_flags(known):
            values, codes = self.coded(name)
            keys = ["" if _is_missing(v) else as_label(v).strip().casefold() for v in values]
            if all(key in FLAGS or key in blanks for key in keys):
                return tuple(known), np.array([FLAGS.get(key, -1) for key in keys], int)[codes]
        return self.labels(name, known, blanks)

    def measured(
        self, name: str, known: Sequence[str], blanks: Container[str], edges: Sequence[float]
    ) -> Ints:
        """Each row's state, from a number or else from a label."""
        values, codes = self.coded(name)
        numbers = np.array([_number(value) for value in values])
        words = np.flatnonzero(np.isnan(numbers)[codes])
        if np.array_equal(numbers, numbers.astype(np.float32), equal_nan=True):
            edges = np.array(edges, np.float32).tolist()  # so that its 1.3 is on the edge 1.3
        states = binned(numbers, edges)[codes]
        if len(words):
            used, places = np.unique(codes[words], return_inverse=True)
            rest = Log({name: Coded([values[i] for i in used], places)}, self._rows(words))
            states[words] = rest.labels(name, known, blanks)[1]
        return states

    def epochs(self, name: str) -> Any:
        """Numbers, or datetime64."""
        column = self.column(name)
        values = np.asarray(column)
        if values.dtype.kind not in "iufM" or _has_zone(column):
            distinct, codes = _distinct(name, column.to_list() if hasattr(column, "dt") else column)
            if (periods := read_periods([as_label(v).strip() for v in distinct])) is not None:
                return periods[codes]
            read = [_epoch(value) for value in distinct]
            for code, epoch in enumerate(read):
                if epoch is None or type(epoch) is not type(read[0]):
                    why = "expected numbers, or dates such as 2024-01-31"
                    self.refuse(np.argmax(codes == code), name, distinct[code], why)
            values = np.array(read)[codes]
        is_date = values.dtype.kind == "M"
        if (wrong := np.isnat(values) if is_date else ~(abs(values) < 2**62)).any():
            row = wrong.argmax()
            self.refuse(row, name, values[row].item(), "expected a number or a date")
        if is_date or (values != values.round()).any():
            return values if is_date else values.astype(np.float64)
        if 19_000 < values.min() <= values.max() < 21_000_000:
            used, codes = np.unique(values.astype(np.int64), return_inverse=True)
            if (periods := read_periods(used.astype(str).tolist())) is not None:
                return periods[codes]
        return values.astype(np.int64, copy=False)

    def _rows(self, indices: Ints) -> Any:
        return indices if self.row_numbers is None else np.asarray(self.row_numbers)[indices]


def _distinct(name: str, column: Any) -> tuple[list[Any], Ints]:
    """The values that occur, and each row's place among them; by the table's own means if any."""
    if isinstance(column, Coded):
        return column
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


def _number(value: Any) -> float:
    with suppress(TypeError, ValueError):
        return float(value)
    return np.nan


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
