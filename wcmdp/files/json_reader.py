"""JSON as lists, mappings and text, in the form that the YAML reader gives."""

import json
from typing import Any

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.text import Bare


def read_json(text: str) -> Any:
    sizes.check_values(text.count(",") + text.count("["))
    try:
        document = json.loads(
            text, parse_int=Bare, parse_float=Bare, parse_constant=Bare, object_pairs_hook=_mapping
        )
    except json.JSONDecodeError as error:
        raise ModelError(_syntax_fault(error)) from None
    except RecursionError:
        raise ModelError(f"is nested more than {sizes.MAX_DEPTH} levels deep") from None
    return _as_text(document, 1)


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ModelError(f"the key {key!r:.60} is repeated")
        mapping[key] = value
    return mapping


def _as_text(node: Any, level: int) -> Any:
    """Check the depth, and turn true, false and null back into the words typed."""
    if isinstance(node, str):
        return node
    if node is None or isinstance(node, bool):
        return Bare(json.dumps(node))
    sizes.check_depth(level)
    if isinstance(node, list):
        return [_as_text(item, level + 1) for item in node]
    return {key: _as_text(value, level + 1) for key, value in node.items()}


def _syntax_fault(error: json.JSONDecodeError) -> str:
    fault = f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}"
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return f"{fault}; JSON has no comments, but a .yaml file may"
    if after.startswith("/"):
        return f'{fault}; put a fraction in quotes, as "1/3"'
    if before.endswith(",") and after.startswith(("]", "}")):
        return f"{fault}; remove the comma before the closing bracket"
    return fault
