"""What typed text means, whatever its case, spaces and decimal mark."""

import datetime
import re
import unicodedata
from collections.abc import Container, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np

FLAGS = dict.fromkeys(("1", "true", "yes", "y", "t"), True)
FLAGS |= dict.fromkeys(("0", "false", "no", "n", "f"), False)
NOT_GIVEN = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "-", "."))  # unless one is a label
NOT_SEEN = NOT_GIVEN | {"?", "unknown", "missing"}
FORMULA = r"[=+\-@\t\r]"  # a spreadsheet evaluates a CSV cell that begins so
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.ASCII | re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,000 is one or a thousand

_MAX_LISTED = 12  # labels in a message: enough to recognise them, few enough to read
_MAX_NUMBER_LENGTH = 25  # characters; Decimal rounds to 28 digits, so longer numbers stay text
# Curly quotes and dashes become plain ones, and characters without width are dropped.
_TO_PLAIN = str.maketrans("‘’“”–—−", "''\"\"---", "\0\u200b\ufeff")
_ESCAPED_FORMULA = re.compile(f"'(?={FORMULA})")


def as_label(value: object) -> str:
    """Return the value as a label. 3.0 gives "3", as integer columns easily turn to floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def label_among(value: object, names: Container[str]) -> str:
    """Return the value as a label, spelt as in `names`: a number names "3" or "3.0" alike."""
    if str(value) in names:
        return str(value)
    label = as_label(value)
    if isinstance(value, Real) and label not in names and f"{label}.0" in names:
        return f"{label}.0"
    return label


def as_text(cell: object) -> str:
    """Return a workbook's or a Parquet file's cell as a spreadsheet shows it."""
    if isinstance(cell, float) and abs(cell) < 2**53:  # from there on, every float is whole
        return as_label(cell)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, Decimal) and cell == cell.to_integral_value():
        return str(int(cell))
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    is_missing = cell is None or cell != cell  # NaN differs from itself
    return "" if is_missing else str(cell)


def tidy(text: str) -> str:
    """Drop what the eye does not see, and the apostrophe that keeps text from being a formula."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text).translate(_TO_PLAIN)
    text = " ".join(text.split())
    return text[1:] if _ESCAPED_FORMULA.match(text) else text


def number(text: str) -> Decimal | None:
    """Return the number in tidy text; None if there is none, or if it could be read in two ways."""
    if NUMBER.fullmatch(text) and not GROUPED.fullmatch(text):
        return Decimal(text.replace(",", "."))
    return None


def label_key(text: str) -> str:
    """Return a key that is the same for all spellings of one label, such as `2.50` and `2,5`."""
    text = tidy(text)
    value = number(text)
    if value is None or len(text) > _MAX_NUMBER_LENGTH:
        return text.casefold()
    return f"{value.normalize() + 0:f}"  # adding 0 turns -0 into 0


def takes_flags(actions: Sequence[str]) -> bool:
    """Whether a column such as `called` may say no for action 0 and yes for action 1.

    There must be two actions, whose labels are no flags at all, or are flags that mean just that.
    Labels of one letter rule it out, as flags have one letter too.
    """
    keys = [label_key(action) for action in actions]
    if any(len(key) <= 1 and not key.isdigit() for key in keys):
        return False
    meanings = [FLAGS.get(key) for key in keys]
    return meanings in ([None, None], [False, True])


def header_key(text: str) -> str:
    """Return a key that is the same for all spellings of a header: `Patient ID`, `patient_id`."""
    return re.sub(r"[\s_-]", "", tidy(text).casefold())


def listing(names: Sequence[str]) -> str:
    """Return the first few names in quotes, for a message."""
    text = ", ".join(f"{name!r:.40}" for name in names[:_MAX_LISTED])
    return f"{text}, …" if len(names) > _MAX_LISTED else text
