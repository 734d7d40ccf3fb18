"""From a file's bytes to text, and from typed text to numbers."""

import json
import warnings
from pathlib import Path
from typing import Any

from wcmdp.errors import ModelError
from wcmdp.files import sizes

_FLAGS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}


class Bare(str):
    """A scalar typed without quotes. Only its key tells whether `010` is a number or a label."""

    __slots__ = ()


def read_text(path: Path) -> str:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark, or else Windows-1252."""
    sizes.check_text_bytes(path.stat().st_size)
    data = path.read_bytes()
    encoding = json.detect_encoding(data)  # goes by marks and zero bytes, so it suits YAML too
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise ModelError(
                f"starts as {error.encoding.upper()}, but byte {error.start} is not; "
                "save it again as UTF-8"
            ) from None
        text = data.decode("cp1252", errors="replace")
        line = data.count(b"\n", 0, error.start) + 1
        # No file says which code page it is in. A wrong one spoils labels, never numbers.
        warnings.warn(
            f"{path.name}: line {line} is not UTF-8, so the file was read as Windows-1252; "
            "if a label looks wrong, save it as UTF-8",
            UnicodeWarning,
            stacklevel=4,
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a second mark; DOS's end-of-file character
    if "\0" in text:
        raise ModelError("is not a text file")
    if not text.strip():
        raise ModelError("is empty")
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
    if isinstance(value, list):
        return 1 + (depth(value[0]) if value else 0)
    return int(getattr(value, "ndim", 0))
