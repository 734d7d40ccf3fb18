"""Additions to an error that point at its likely cause in the file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from wcmdp.errors import ModelError

_INNERMOST_LIST = re.compile(r"\[[^\[\]]*\]")
_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?![\d./])")
_ONE_NUMBER = re.compile(r"(?:budgets|discount)\"?: *\[?(\d+,\d+)\]?,? *(?:#|$)", re.MULTILINE)
_WITH_A_COMMA = re.compile(r"[-+]?[\d.]+,\d[\d.,eE+-]*")
_LABEL_KEYS = {"action": "actions", "state": "states", "next": "states", "resource": "resources"}
_PASTED = {
    r"^[ \t]*(```|~~~)": "is a Markdown fence; remove the fences and any text outside them",
    r"^ *(?:-|\"?\w+\"?:?)?[\u00a0\u2007\u202f]": "has a no-break space where a plain one belongs",
}


@contextmanager
def paste_hint(text: str) -> Iterator[None]:
    """What comes along with text from a web page or a chat, and cannot be seen in the error."""
    try:
        yield
    except ModelError as error:
        for pattern, fault in _PASTED.items():
            if found := re.search(pattern, text, re.MULTILINE):
                line = text.count("\n", 0, found.start()) + 1
                raise ModelError(f"{error}; line {line} {fault}") from None
        raise


@contextmanager
def decimal_comma_hint(text: str) -> Iterator[None]:
    """`[0,5, 0,5]` is a valid list of four numbers, so it fails later, and for another reason."""
    try:
        yield
    except ModelError as error:
        if error.fault and _WITH_A_COMMA.fullmatch(str(error.fault.value)):
            raise ModelError(f"{error}; use no decimal comma or thousands separator") from None
        if found := _find_decimal_comma(text):
            position, typed = found
            line = text.count("\n", 0, position) + 1
            raise ModelError(
                f"{error}; the likely cause is a decimal comma in line {line}: "
                f"write {typed} as {typed.replace(',', '.')}"
            ) from None
        raise


def _find_decimal_comma(text: str) -> tuple[int, str] | None:
    for row in _INNERMOST_LIST.finditer(text):
        # Without a second kind of separator, `[0,1]` is only a list typed tightly.
        if re.search(r",\s|;", row[0]) and (typed := _DECIMAL_COMMA.search(row[0])):
            return row.start() + typed.start(), typed[0]
    alone = _ONE_NUMBER.search(text)
    return (alone.start(1), alone[1]) if alone else None


@contextmanager
def label_hint(labels: Mapping[str, Any]) -> Iterator[None]:
    """Follow a place such as `costs[state=3]` with the labels that the file gave its indices."""
    try:
        yield
    except ModelError as error:
        named = [
            f"{axis} {names[index]!r:.40}"
            for axis, index in (error.fault.at if error.fault else {}).items()
            if (names := labels.get(_LABEL_KEYS.get(axis, ""))) and index < len(names)
        ]
        if named:
            raise ModelError(f"{error} ({', '.join(named)})", fault=error.fault) from None
        raise
