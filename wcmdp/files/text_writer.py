"""Lists, mappings and scalars as YAML or JSON, with each row of a matrix on one line."""

import json
import re
from collections.abc import Callable
from functools import cache

import yaml

from wcmdp.arrays import ArrayInput
from wcmdp.files.keys import Fields
from wcmdp.files.text import count_axes

Quote = Callable[[str], str]  # puts text in quotes, with a format's escapes

_INDENT = "  "
_NO_WRAPPING = 2**30  # a line width for PyYAML that no text reaches
_PLAIN_KEY = re.compile(r"[a-z_]+")  # any other needs quotes, as a target's name may be any text


def as_json(document: Fields) -> str:
    """Return the text of a JSON file."""
    return _json_block(document, indent="") + "\n"


def as_yaml(document: Fields) -> str:
    """Return the text of a YAML file."""
    quote = cache(_yaml_quote)  # entries repeat their labels, and PyYAML is slow
    return _yaml_block(document, "", quote) + "\n"


def _json_block(value: ArrayInput, indent: str) -> str:
    """Return a value's lines. The caller places the first, and the last has this indent."""
    if _fits_one_line(value):
        return _one_line(value, _json_quote)
    inner = indent + _INDENT
    if isinstance(value, dict):
        lines = [
            f"{inner}{_json_quote(key)}: {_json_block(item, inner)}" for key, item in value.items()
        ]
        opening, closing = "{}"
    else:
        lines = [f"{inner}{_json_block(row, inner)}" for row in value]
        opening, closing = "[]"
    body = ",\n".join(lines)
    return f"{opening}\n{body}\n{indent}{closing}"


def _yaml_block(value: ArrayInput, indent: str, quote: Quote) -> str:
    """Return a value's lines. The caller places the first, and the others have this indent."""
    if _fits_one_line(value):
        return _one_line(value, quote)
    inner = indent + _INDENT
    if isinstance(value, dict):
        lines = []
        for key, item in value.items():
            key_text = key if _PLAIN_KEY.fullmatch(key) else quote(key)
            separator = " " if _fits_one_line(item) else f"\n{inner}"
            lines.append(f"{key_text}:{separator}{_yaml_block(item, inner, quote)}")
    else:
        lines = [f"- {_yaml_block(row, inner, quote)}" for row in value]
    return f"\n{indent}".join(lines)


def _json_quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _yaml_quote(text: str) -> str:
    quoted = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=_NO_WRAPPING)
    return quoted.rstrip("\n")


def _fits_one_line(value: object) -> bool:
    """Whether this is a scalar or a flat list."""
    return not isinstance(value, dict) and count_axes(value) < 2


def _one_line(value: object, quote: Quote) -> str:
    """Return a scalar or a flat list, in the syntax that YAML and JSON share."""
    if isinstance(value, list):
        return f"[{', '.join(_one_line(item, quote) for item in value)}]"
    if isinstance(value, str):
        return quote(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    digits = repr(value)
    if "." in digits:
        return digits.removesuffix(".0")
    return digits.replace("e", ".0e")  # other YAML readers take 1e-05 for text, unlike 1.0e-05
