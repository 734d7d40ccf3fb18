"""A column's cells as labels: of states and actions, which a model may list, or of arms and types.

Where a label is looked up, −1 stands for a cell that is blank.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.logs.column import SMALL_INT, Column
from wcmdp.logs.table import distinct_in_array
from wcmdp.support.spelling import (
    FLAGS,
    NOT_GIVEN,
    NOT_SEEN,
    NUMBER,
    label_key,
    listing,
    takes_flags,
)

BLANK = -1
_TRUTH_VALUES = {"false": "0", "true": "1"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
# What programs write for an empty cell. As an identifier it would make one arm of many. A type may
# well be n/a, and NA is a country.
_NO_IDENTIFIER = frozenset(("NaN", "nan", "n/a", "N/A", "<NA>", "NULL", "null"))
_ROUNDED = re.compile(r"\d[.,]\d+[eE]\+\d\d")  # what a spreadsheet makes of a long number
_WHOLE = re.compile(r"(\d+)[.,]00?")
_DECIMAL = re.compile(r"-?\d+(\.\d+)?")
_DIGITS = re.compile(r"(\d+)")


def positions(
    column: Column, labels: Sequence[str], what: str, blanks: Container[str] = ()
) -> Ints:
    """Return where each row's cell stands among `labels`, which are the model's `what`."""
    exact = {label: position for position, label in enumerate(labels)}
    alike: dict[str, list[int]] = {}
    for label, position in exact.items():
        alike.setdefault(label_key(label), []).append(position)

    def matches(text: str, tidy_text: str) -> list[int]:
        for spelling in (text, tidy_text):
            if spelling in exact:
                return [exact[spelling]]
        key = label_key(text)
        found = alike.get(key) or alike.get(_TRUTH_VALUES.get(key, key))
        is_blank = key in blanks or tidy_text.casefold() in blanks
        return found or ([BLANK] if is_blank else [])

    by_value = list(map(matches, column.texts, column.tidy_texts))
    is_unclear = [len(found) != 1 for found in by_value]
    if any(is_unclear):
        code = column.first_of(is_unclear)
        if by_value[code]:
            column.refuse(
                code, f"that may be any of {listing([labels[i] for i in by_value[code]])}"
            )
        advice = ""
        if what == "states" and NUMBER.fullmatch(column.tidy_texts[code]):
            advice = "; if it is a measurement, fit it with bins=, and if it means none, missing="
        column.refuse(code, f"the {what} are {listing(labels)}{advice}")
    return np.array([found[0] for found in by_value], dtype=SMALL_INT)[column.codes]


def action_positions(column: Column, actions: Sequence[str]) -> Ints:
    """As `positions`. Of two actions, a column such as `called` may say yes for the second."""
    keys = list(map(label_key, column.texts))
    if takes_flags(actions) and all(key in FLAGS or key in NOT_GIVEN for key in keys):
        return np.array([FLAGS.get(key, BLANK) for key in keys], dtype=SMALL_INT)[column.codes]
    return positions(column, actions, "actions", NOT_GIVEN)


def flags(column: Column, blank: bool | None = None) -> Bools:
    """Return each row's yes or no. An empty cell is `blank`, or is refused without it."""
    found = [FLAGS.get(key) if key else blank for key in map(label_key, column.texts)]
    if None in found:
        code = column.first_of([flag is None for flag in found])
        column.refuse(code, "expected yes or no, true or false, 1 or 0")
    return np.array(found, dtype=bool)[column.codes]


def labels_in(columns: Sequence[Column], blanks: Container[str]) -> tuple[str, ...]:
    """Return the states or the actions that some columns hold, where no model lists them."""
    uses = _uses(columns, [column.tidy_texts for column in columns])
    spellings = _commonest_spellings(uses, label_key)
    return in_natural_order(
        label
        for key, label in spellings.items()
        if key not in blanks and label.casefold() not in blanks
    )


def names_in(columns: Sequence[Column], cased: bool) -> tuple[tuple[str, ...], list[Ints]]:
    """Return the arms or the types that some columns name, and each row's place among them.

    `007` is not `7`, but `7.0` is. With `cased`, as for identifiers, `a` is not `A` either.
    """
    if len(columns) == 1 and columns[0].holds("iu"):
        numbers, places = np.unique(columns[0].values, return_inverse=True)
        return tuple(map(str, numbers.tolist())), [places[columns[0].codes]]

    by_column = [_names(column, _NO_IDENTIFIER if cased else ()) for column in columns]
    if not cased:
        spellings = _commonest_spellings(_uses(columns, by_column), str.casefold)
        by_column = [[spellings[name.casefold()] for name in names] for names in by_column]
    ordered = in_natural_order(set().union(*by_column))
    place_of = {name: place for place, name in enumerate(ordered)}
    return ordered, [
        np.array([place_of[name] for name in names])[column.codes]
        for column, names in zip(columns, by_column, strict=True)
    ]


def identifiers(column: Column) -> tuple[tuple[str, ...], Ints]:
    """As `names_in` for one column of arms, but in no set order, as sorting many is slow."""
    place_of: dict[str, int] = {}
    places = [place_of.setdefault(name, len(place_of)) for name in _names(column, _NO_IDENTIFIER)]
    return tuple(place_of), np.array(places, SMALL_INT)[column.codes]


def joined_key(columns: Sequence[Column], cased: bool) -> Column:
    """Return the columns that together name an arm or a type as one, such as `north/17`."""
    if len(columns) == 1:
        return columns[0]
    codes = np.zeros(len(columns[0]), np.int64)
    parts = []
    for column in columns:
        names, (places,) = names_in([column], cased)
        _, codes = distinct_in_array(codes.astype(np.int64) * len(names) + places)
        escaped = [name.replace("/", "\\/") for name in names]  # so that keys stay apart
        parts.append((np.array(escaped, object), places))
    a_row = np.zeros(codes.max() + 1, np.int64)  # of each key
    a_row[codes] = np.arange(len(codes))
    keys = zip(*(names[places[a_row]] for names, places in parts), strict=True)
    name = ", ".join(column.name for column in columns)
    return Column(columns[0].file, name, list(map("/".join, keys)), codes, columns[0].rows)


def merged_by_case(columns: Sequence[Column]) -> tuple[str, str] | None:
    """Return two cells that differ only by their case, if there are any."""
    first_spelling: dict[str, str] = {}
    texts = {text for column in columns if not column.holds("iufM") for text in column.tidy_texts}
    for text in sorted(texts):
        key = text.casefold()
        if key not in NOT_SEEN and first_spelling.setdefault(key, text) != text:
            return first_spelling[key], text
    return None


def are_alike(one: Column, other: Column) -> bool:
    """Whether two columns may hold the same kind of thing: they share a label, or are numbers."""
    if one.holds("iuf") and other.holds("iuf"):
        return True
    keys = set(map(label_key, one.texts)) - NOT_SEEN
    other_keys = set(map(label_key, other.texts)) - NOT_SEEN
    if keys & other_keys:
        return True
    return bool(other_keys) and all(map(NUMBER.fullmatch, keys | other_keys))


def in_natural_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort numbers by their value, and s2 before s10."""
    return tuple(sorted(labels, key=_natural_key))


def _natural_key(text: str) -> tuple[float, list[str | int], str]:
    value = float(text) if _DECIMAL.fullmatch(text) else np.inf
    parts: list[str | int] = list(_DIGITS.split(text))
    parts[1::2] = map(int, parts[1::2])
    return value, parts, text


def _names(column: Column, blanks: Container[str]) -> list[str]:
    """Return each value as the name of an arm or a type, which no row may lack."""
    names = column.tidy_texts
    is_missing = [
        not name or name in blanks or bool(_SPREADSHEET_ERROR.fullmatch(name)) for name in names
    ]
    if any(is_missing):
        column.refuse(column.first_of(is_missing), "fill it in, or delete the row")
    is_rounded = [bool(_ROUNDED.fullmatch(name)) for name in names]
    if any(is_rounded):
        why = "a spreadsheet has rounded it, so save that column as text"
        column.refuse(column.first_of(is_rounded), why)
    return [whole[1] if (whole := _WHOLE.fullmatch(name)) else name for name in names]


def _uses(columns: Sequence[Column], texts_by_column: list[list[str]]) -> Counter[str]:
    uses: Counter[str] = Counter()
    for column, texts in zip(columns, texts_by_column, strict=True):
        for text, rows in zip(texts, column.uses.tolist(), strict=True):
            uses[text] += rows
    return uses


def _commonest_spellings(uses: Counter[str], key_of: Callable[[str], str]) -> dict[str, str]:
    """Return each key's spelling. A tie goes by the alphabet, not by the order of the rows."""
    spellings: dict[str, str] = {}
    for text in sorted(uses, key=lambda text: (-uses[text], text)):
        spellings.setdefault(key_of(text), text)
    return spellings
