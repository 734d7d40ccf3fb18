"""`key=value` arguments of the commands that do without Hydra. A value stays the text typed."""

import csv
import re
from collections.abc import Sequence
from difflib import get_close_matches

from pipeline.errors import UsageError
from wcmdp.support.dates import ORDERS


def read_options(
    arguments: Sequence[str], required: Sequence[str], optional: Sequence[str], usage: str
) -> tuple[dict[str, str], list[str]]:
    """The values of these keys, and the other arguments in their order."""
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
            is_quoted = len(value) > 2 and value[0] == value[-1] and value[0] in "'\""
            options[key] = value[1:-1] if is_quoted else value  # as Hydra would have it
    if missing := [key for key in required if key not in options]:
        refuse_unknown([other for other in others if _meant(other, missing)], missing)
        raise UsageError(f"{', '.join(f'{key}=' for key in missing)} must be given, as in: {usage}")
    return options, others


def refuse_unknown(arguments: Sequence[str], keys: Sequence[str]) -> None:
    if arguments:
        close = _meant(arguments[0], keys)
        advice = f"did you mean {close}=?" if close else f"the options are {'=, '.join(keys)}="
        raise UsageError(f"cannot read {arguments[0]!r}; {advice}")


def columns_of(options: dict[str, str]) -> dict[str, list[str]]:
    """The `columns.ROLE=` options, by role."""
    prefix = "columns."
    return {k.removeprefix(prefix): items_of(v) for k, v in options.items() if k.startswith(prefix)}


def dates_of(options: dict[str, str]) -> str | None:
    if (dates := options.get("dates")) not in (None, *ORDERS):
        raise UsageError(f"dates is {dates!r}; choose from {', '.join(ORDERS)}")
    return dates


def items_of(text: str) -> list[str]:
    """`a`, `[a,b]` or `null`. In a list, an item with a comma stands in double quotes."""
    if not (text.startswith("[") and text.endswith("]")):
        return [] if text in ("null", "None") else [text]
    items = next(csv.reader([text[1:-1]], skipinitialspace=True), [])
    return [re.sub(r"^'(.*)'$", r"\1", item.strip()) for item in items]


def _meant(argument: str, keys: Sequence[str]) -> str | None:
    key = argument.partition("=")[0].lstrip("-+").lower()
    close = [known for known in keys if known == f"columns.{key}"]
    return next(iter(close + get_close_matches(key, keys, 1, 0.85)), None)
