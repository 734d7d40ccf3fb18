"""From a file's bytes to text, and from typed text to numbers."""

from pathlib import Path

from wcmdp.arrays import ArrayInput
from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.model.input.layouts import shape_of
from wcmdp.support.paths import read_text

_FLAGS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


class Unquoted(str):
    """A scalar typed without quotes. Only its key tells whether `010` is a number or a label."""

    __slots__ = ()


# A parsed YAML or JSON file, or a part of one. Its scalars are still text.
Node = str | list["Node"] | dict[str, "Node"]


def read_model_text(path: Path) -> str:
    """Return a file's text. Any code page is taken: a wrong one spoils labels, never numbers."""
    sizes.check_text_bytes(path.stat().st_size)
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ModelError("is not a text file")
    return text


def line_at(text: str, position: int) -> int:
    """Return the number, from 1, of the line that has this character."""
    return text.count("\n", 0, position) + 1


def is_null(value: object) -> bool:
    """Whether the value was left empty, or typed as null."""
    return isinstance(value, Unquoted) and value.lower() in ("", "~", "null")


def parse_numbers(value: object, flags: bool = False) -> ArrayInput:
    """Turn text, alone or in nested lists, into floats. With `flags`, true is 1 and false is 0.

    What is no number stays as it is, for `checks` to report with its place.
    """
    if isinstance(value, list):
        return [parse_numbers(item, flags) for item in value]
    if not isinstance(value, str):
        return value
    if flags and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    try:
        return float(value)
    except ValueError:
        return _parse_unusual_number(value)


def parse_scalar(value: object) -> ArrayInput:
    """As `parse_numbers`, but a whole number becomes an int, so that an error shows it as typed."""
    number = parse_numbers(value)
    if isinstance(number, float) and number.is_integer() and abs(number) < 2**53:
        return int(number)
    return number


def _parse_unusual_number(text: str) -> float | str:
    """Read what `float` refuses: a fraction, a typeset − or ∞, or YAML's `.inf`."""
    plain = text.replace("\N{MINUS SIGN}", "-").replace("\N{INFINITY}", "inf")
    plain = plain.lower().replace(".inf", "inf")
    numerator, slash, denominator = plain.partition("/")
    try:
        return float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        return text


def count_axes(value: object) -> int:
    """Return the number of axes of an array or of nested lists, going by their first items."""
    return len(shape_of(value))
