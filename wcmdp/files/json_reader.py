"""JSON as lists, mappings and text, in the form that the YAML reader gives."""

import json

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.text import Node, Unquoted


def read_json(text: str) -> Node:
    """Parse JSON, but leave its numbers as the text typed."""
    sizes.check_values(text.count(",") + text.count("["))
    try:
        document = json.loads(
            text,
            parse_int=Unquoted,
            parse_float=Unquoted,
            parse_constant=Unquoted,
            object_pairs_hook=_without_repeats,
        )
    except json.JSONDecodeError as error:
        raise ModelError(_syntax_complaint(error)) from None
    except RecursionError:
        raise ModelError(f"is nested more than {sizes.MAX_DEPTH} levels deep") from None
    return _as_node(document, level=1)


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Build a mapping. Python's own parser would let a repeated key win silently."""
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ModelError(f"the key {key!r:.60} is repeated")
        mapping[key] = value
    return mapping


def _as_node(value: object, level: int) -> Node:
    """Check the depth, and turn true, false and null back into the words typed."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        sizes.check_depth(level)
        return [_as_node(item, level + 1) for item in value]
    if isinstance(value, dict):
        sizes.check_depth(level)
        return {key: _as_node(item, level + 1) for key, item in value.items()}
    return Unquoted(json.dumps(value))


def _syntax_complaint(error: json.JSONDecodeError) -> str:
    """Return the parser's message, with advice where the cause is a usual one."""
    complaint = f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}"
    before = error.doc[: error.pos].rstrip()
    after = error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return f"{complaint}; JSON has no comments, but a .yaml file may"
    if after.startswith("/"):
        return f'{complaint}; put a fraction in quotes, as "1/3"'
    if before.endswith(",") and after.startswith(("]", "}")):
        return f"{complaint}; remove the comma before the closing bracket"
    return complaint
