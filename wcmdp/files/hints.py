"""Additions to an error that point at its likely cause in the file.

Each hint is a context manager, which extends the message of a `ModelError` raised inside it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from wcmdp.errors import Fault, ModelError
from wcmdp.files.text import line_at
from wcmdp.model.input.labelled import LABELS_OF_AXIS

_MARKDOWN_FENCE = re.compile(r"^[ \t]*(```|~~~)", re.MULTILINE)
# In a line's indentation, or just after its dash or its key.
_NO_BREAK_SPACE = re.compile(r"^ *(?:-|\"?\w+\"?:?)?[\u00a0\u2007\u202f]", re.MULTILINE)
_PASTE_COMPLAINTS = {
    _MARKDOWN_FENCE: "is a Markdown fence; remove the fences and any text outside them",
    _NO_BREAK_SPACE: "has a no-break space where a plain one belongs",
}

_NUMBER_WITH_COMMAS = re.compile(r"[-+]?[\d.]+,\d[\d.,eE+-]*")  # 0,25 or 1,000.5
_INNERMOST_LIST = re.compile(r"\[[^\[\]]*\]")
_LIST_SEPARATOR = re.compile(r",\s|;")  # one that cannot be a decimal comma
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?![\d./])")
# A key that often has a single number, with a decimal comma in it, as in `budgets: [0,25]`.
_LONE_DECIMAL_COMMA = re.compile(
    r"(?:budgets|discount)\"?: *\[?(?P<number>\d+,\d+)\]?,? *(?:#|$)", re.MULTILINE
)


@contextmanager
def paste_hint(text: str) -> Iterator[None]:
    """Point at what came along with text from a web page or a chat, which an error cannot show."""
    try:
        yield
    except ModelError as error:
        for pattern, complaint in _PASTE_COMPLAINTS.items():
            if match := pattern.search(text):
                line = line_at(text, match.start())
                raise ModelError(f"{error}; line {line} {complaint}") from None
        raise


@contextmanager
def decimal_comma_hint(text: str) -> Iterator[None]:
    """Point at a decimal comma. `[0,5, 0,5]` is a valid list, so it fails for another reason."""
    try:
        yield
    except ModelError as error:
        if error.fault and _NUMBER_WITH_COMMAS.fullmatch(str(error.fault.value)):
            raise ModelError(f"{error}; use no decimal comma or thousands separator") from None
        found = _find_decimal_comma(text)
        if found is None:
            raise
        position, number = found
        raise ModelError(
            f"{error}; the likely cause is a decimal comma in line {line_at(text, position)}: "
            f"write {number} as {number.replace(',', '.')}"
        ) from None


def _find_decimal_comma(text: str) -> tuple[int, str] | None:
    """Return the position and the text of a number that seems to have a decimal comma."""
    for row in _INNERMOST_LIST.finditer(text):
        # Without a second kind of separator, `[0,1]` is only a list typed tightly.
        if not _LIST_SEPARATOR.search(row[0]):
            continue
        if number := _DECIMAL_COMMA.search(row[0]):
            return row.start() + number.start(), number[0]
    if line := _LONE_DECIMAL_COMMA.search(text):
        return line.start("number"), line["number"]
    return None


@contextmanager
def label_hint(labels: Mapping[str, Sequence[str]]) -> Iterator[None]:
    """Follow a place such as `costs[state=3]` with the labels that the file gave its indices."""
    try:
        yield
    except ModelError as error:
        named = _labels_at(error.fault, labels) if error.fault else []
        if not named:
            raise
        raise ModelError(f"{error} ({', '.join(named)})", fault=error.fault) from None


def _labels_at(fault: Fault, labels: Mapping[str, Sequence[str]]) -> list[str]:
    """Return text such as `state 'worn'` for each of the fault's indices that has a label."""
    named = []
    for axis, index in fault.at.items():
        axis_labels = labels.get(LABELS_OF_AXIS.get(axis, ""), ())
        if isinstance(index, int) and index < len(axis_labels):
            named.append(f"{axis} {axis_labels[index]!r:.40}")
    return named
