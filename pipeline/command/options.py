"""`key=value` arguments of the commands that do without Hydra. A value stays the text typed."""

import csv
import re
from collections.abc import Sequence
from difflib import get_close_matches

from pipeline.errors import UsageError
from wcmdp.support.paths import users_path

COLUMNS_PREFIX = "columns."
KEY_SIMILARITY = 0.85  # how alike, from 0 to 1, a key must be to be suggested


def read_options(
    arguments: Sequence[str], required: Sequence[str], optional: Sequence[str], usage: str
) -> tuple[dict[str, str], list[str]]:
    """Return the values of these keys, and the other arguments in their order.

    `usage` is an example of the command, for the message if a required key is missing.
    """
    options: dict[str, str] = {}
    others = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if not equals or key not in (*required, *optional):
            others.append(argument)
        elif key in options:
            raise UsageError(f"{key} is given twice")
        elif not value:
            raise UsageError(f"{key}= has no value")
        else:
            options[key] = _unquoted(value)
    missing = [key for key in required if key not in options]
    if missing:
        misspelt = [argument for argument in others if _intended_key(argument, missing)]
        refuse_unknown(misspelt, missing)
        listed = ", ".join(f"{key}=" for key in missing)
        raise UsageError(f"{listed} must be given, as in: {usage}")
    return options, others


def refuse_unknown(arguments: Sequence[str], keys: Sequence[str]) -> None:
    """Refuse the first of these arguments, if any, and say which of `keys` may be meant."""
    if not arguments:
        return
    intended = _intended_key(arguments[0], keys)
    advice = f"did you mean {intended}=?" if intended else f"the options are {'=, '.join(keys)}="
    raise UsageError(f"cannot read {arguments[0]!r}; {advice}")


def columns_of(options: dict[str, str]) -> dict[str, list[str]]:
    """Return the `columns.ROLE=` options, by role."""
    return {
        key.removeprefix(COLUMNS_PREFIX): items_of(value)
        for key, value in options.items()
        if key.startswith(COLUMNS_PREFIX)
    }


def paths_of(key: str, text: str) -> list[str]:
    """Read a path, or several as `[a.csv,b.csv]`."""
    paths = [text] if users_path(text).exists() else items_of(text)
    if not paths or not all(paths):
        raise UsageError(f"{key} is {text!r}; expected a file, or a list such as [a.csv,b.csv]")
    return paths


def items_of(text: str) -> list[str]:
    """Read `a`, `[a,b]` or `null` as a list. An item with a comma stands in double quotes."""
    if text in ("null", "None"):
        return []
    if not (text.startswith("[") and text.endswith("]")):
        return [text]
    items = next(csv.reader([text[1:-1]], skipinitialspace=True), [])
    return [re.sub(r"^'(.*)'$", r"\1", item.strip()) for item in items]


def _unquoted(value: str) -> str:
    """Remove the quotes around a value, as Hydra would."""
    is_quoted = len(value) > 2 and value[0] == value[-1] and value[0] in "'\""
    return value[1:-1] if is_quoted else value


def _intended_key(argument: str, keys: Sequence[str]) -> str | None:
    """Return the key that a mistyped argument was likely meant to set, if there is one."""
    typed_key = argument.partition("=")[0].lstrip("-+").lower()
    if COLUMNS_PREFIX + typed_key in keys:
        return COLUMNS_PREFIX + typed_key
    matches = get_close_matches(typed_key, keys, n=1, cutoff=KEY_SIMILARITY)
    return matches[0] if matches else None
