"""YAML as lists, mappings and text.

The tree is built from the parser's events, not by `yaml.safe_load`, which would turn the label
`no` into False and `010` into 8, let a repeated key win silently, and nest without limit.
"""

from collections.abc import Iterator
from typing import Any

import yaml

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.text import Bare

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE = "tag:yaml.org,2002:"
_TAGS = {None, "!"} | {_CORE + tag for tag in ("str", "int", "float", "bool", "null", "seq", "map")}


def read_yaml(text: str) -> Any:
    sizes.check_values(text.count(","))  # refuses most oversized files before parsing them
    try:
        documents = _Builder(yaml.parse(text, _PARSER)).documents()
    except yaml.MarkedYAMLError as error:
        raise ModelError(_syntax_fault(error, text)) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        raise ModelError(f"line {line} has the control character {error.character:#x}") from None
    if len(documents) != 1:
        raise ModelError(f"has {len(documents)} YAML documents, not 1" if documents else "is empty")
    return documents[0]


class _Builder:
    """Turns events into a tree, and keeps count of its size with the aliases expanded."""

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # node, its values, its levels
        self.values = 0
        self.deepest = 0  # the level reached inside the node being built

    def documents(self) -> list[Any]:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        documents = [self.node(next(self.events), 0) for _ in starts]
        return [document for document in documents if document != ""]

    def node(self, event: Any, level: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, level)
        if event.tag not in _TAGS:
            tag = event.tag.replace(_CORE, "!!")
            raise ModelError(f"line {_line(event)} has the tag {tag:.60}; a model is plain data")
        if event.anchor is None:
            return self.content(event, level)
        values, deepest, self.deepest = self.values, self.deepest, level
        node = self.content(event, level)
        self.anchors[event.anchor] = node, self.values - values, self.deepest - level
        self.deepest = max(deepest, self.deepest)
        return node

    def alias(self, event: Any, level: int) -> Any:
        if event.anchor not in self.anchors:
            raise ModelError(
                f"line {_line(event)} uses the alias *{event.anchor} before its anchor is complete"
            )
        node, values, levels = self.anchors[event.anchor]
        self.count(values, level + levels)
        return node

    def content(self, event: Any, level: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            # Long text counts for more, or aliases of it would expand without limit.
            self.count(1 + len(event.value) // 64, level)
            quoted = event.style or event.tag == _CORE + "str"
            return event.value if quoted else Bare(event.value.strip())  # of no-break spaces
        self.count(1, level + 1)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self.node(item, level + 1) for item in self.children()]
        return self.mapping(level + 1)

    def mapping(self, level: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self.children():
            key = self.node(event, level)
            if not isinstance(key, str):
                raise ModelError(f"line {_line(event)} has a list or mapping as a key")
            if key in mapping:
                raise ModelError(
                    f"the key {key!r:.60} is repeated, in lines {lines[key]} and {_line(event)}"
                )
            mapping[key] = self.node(next(self.events), level)
            lines[key] = _line(event)
        return mapping

    def children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def count(self, values: int, level: int) -> None:
        self.values += values
        sizes.check_values(self.values)
        if level > self.deepest:
            self.deepest = level
            sizes.check_depth(level)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _syntax_fault(error: Any, text: str) -> str:
    line, column = error.problem_mark.line, error.problem_mark.column
    fault = f"line {line + 1}, column {column + 1} is not valid YAML: {error.problem}"
    if error.context_mark is not None and error.context_mark.line != line:
        fault += f" ({error.context} from line {error.context_mark.line + 1})"
    typed = "".join(text.split("\n", line + 1)[line : line + 1])
    if "\t" in typed[: column + 1]:
        fault += "; indent with spaces, not tabs"
    elif "cannot start" in error.problem:
        fault += f", at {typed[column:]!r:.30}"
    elif "mapping values" in error.problem:
        fault += "; check the indentation, and put text that holds ': ' in quotes"
    return fault
