"""From a file's bytes to text, and from typed text to numbers."""

from pathlib import Path
from typing import Any

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.model.input.layouts import shape_of
from wcmdp.support.paths import read_text

_FLAGS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


class Bare(str):
    """A scalar typed without quotes. Only its key tells whether `010` is a number or a label."""

    __slots__ = ()


def model_text(path: Path) -> str:
    """Any code page is taken, since a wrong one spoils labels, never numbers."""
    sizes.check_text_bytes(path.stat().st_size)
    text = read_text(path).replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise ModelError("is not a text file")
    return text


def is_null(value: Any) -> bool:
    return isinstance(value, Bare) and value.lower() in ("", "~", "null")


def numbers(value: Any, flags: bool = False) -> Any:
    """Read the numbers in nested lists, and with `flags` also true and false.

    What is no number stays as it is, for `checks` to report with its place.
    """
    if isinstance(value, list):
        return [numbers(item, flags) for item in value]
    if not isinstance(value, str):
        return value
    if flags and value.lower() in _FLAGS:
        return _FLAGS[value.lower()]
    try:
        return float(value)
    except ValueError:
        return _fraction(value)


def scalar(value: Any) -> Any:
    """A number, without a decimal point if it is whole, so that an error shows it as typed."""
    number = numbers(value)
    is_whole = isinstance(number, float) and number.is_integer() and abs(number) < 2**53
    return int(number) if is_whole else number


def _fraction(text: str) -> float | str:
    plain = text.replace("\N{MINUS SIGN}", "-").replace("\N{INFINITY}", "inf")
    above, slash, below = plain.lower().replace(".inf", "inf").partition("/")  # as YAML has it
    try:
        return float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        return text


def depth(value: Any) -> int:
    """The number of axes of an array or of nested lists, going by the first entries."""
    return len(shape_of(value))
