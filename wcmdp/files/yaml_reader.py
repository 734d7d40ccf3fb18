"""YAML as lists, mappings and text.

The tree is built from the parser's events, not by `yaml.safe_load`, which would turn the label
`no` into False and `010` into 8, let a repeated key win silently, and nest without limit.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from wcmdp.errors import ModelError
from wcmdp.files import sizes
from wcmdp.files.text import Node, Unquoted, line_at

Event = Any  # one of PyYAML's events, whose attributes depend on its class and on the parser

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # libyaml's, if PyYAML was built with it
_CORE_PREFIX = "tag:yaml.org,2002:"  # what `!!` stands for
_CORE_TAGS = ("str", "int", "float", "bool", "null", "seq", "map")
_ALLOWED_TAGS = {None, "!"} | {_CORE_PREFIX + tag for tag in _CORE_TAGS}


def read_yaml(text: str) -> Node:
    """Parse one YAML document, but leave its scalars as the text typed."""
    sizes.check_values(text.count(","))  # refuses most oversized files before parsing them
    try:
        documents = _TreeBuilder(yaml.parse(text, _PARSER)).documents()
    except yaml.MarkedYAMLError as error:
        raise ModelError(_syntax_complaint(error, text)) from None
    except yaml.reader.ReaderError as error:
        line = line_at(text, text.find(chr(error.character)))
        raise ModelError(f"line {line} has the control character {error.character:#x}") from None
    if not documents:
        raise ModelError("is empty")
    if len(documents) > 1:
        raise ModelError(f"has {len(documents)} YAML documents, not 1")
    return documents[0]


class _Anchored(NamedTuple):
    """A node with an anchor, and what each alias of it adds to the tree's size."""

    node: Node
    n_values: int
    n_levels: int


class _TreeBuilder:
    """Turns events into a tree, and keeps count of its size with the aliases expanded.

    Each method's `level` is the number of lists and mappings around the node.
    """

    def __init__(self, events: Iterator[Event]) -> None:
        self.events = events
        self.anchors: dict[str, _Anchored] = {}
        self.n_values = 0
        self.deepest_level = 0  # within the innermost anchored node that is being built

    def documents(self) -> list[Node]:
        """Return the documents that are not empty."""
        documents = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                documents.append(self.node(next(self.events), level=0))
        return [document for document in documents if document != ""]

    def node(self, event: Event, level: int) -> Node:
        """Build the node that starts with this event."""
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event, level)
        if event.tag not in _ALLOWED_TAGS:
            tag = event.tag.replace(_CORE_PREFIX, "!!")
            raise ModelError(f"line {_line(event)} has the tag {tag:.60}; a model is plain data")
        if event.anchor is None:
            return self.content(event, level)
        return self.anchored(event, level)

    def anchored(self, event: Event, level: int) -> Node:
        """Build a node that has an anchor, and note its size for its aliases."""
        values_before = self.n_values
        deepest_before = self.deepest_level
        self.deepest_level = level
        node = self.content(event, level)
        self.anchors[event.anchor] = _Anchored(
            node, n_values=self.n_values - values_before, n_levels=self.deepest_level - level
        )
        self.deepest_level = max(deepest_before, self.deepest_level)
        return node

    def alias(self, event: Event, level: int) -> Node:
        if event.anchor not in self.anchors:
            raise ModelError(
                f"line {_line(event)} uses the alias *{event.anchor} before its anchor is complete"
            )
        anchored = self.anchors[event.anchor]
        self.count(anchored.n_values, level + anchored.n_levels)
        return anchored.node

    def content(self, event: Event, level: int) -> Node:
        """Build a scalar, a list or a mapping."""
        if isinstance(event, yaml.ScalarEvent):
            self.count(1 + len(event.value) // sizes.CHARACTERS_PER_VALUE, level)
            if event.style or event.tag == _CORE_PREFIX + "str":
                return event.value
            return Unquoted(event.value.strip())  # the parser leaves no-break spaces on
        self.count(1, level + 1)
        if isinstance(event, yaml.SequenceStartEvent):
            return [self.node(item, level + 1) for item in self.children()]
        return self.mapping(level + 1)

    def mapping(self, level: int) -> dict[str, Node]:
        mapping: dict[str, Node] = {}
        line_of_key: dict[str, int] = {}
        for event in self.children():
            key = self.node(event, level)
            line = _line(event)
            if not isinstance(key, str):
                raise ModelError(f"line {line} has a list or mapping as a key")
            if key in mapping:
                raise ModelError(
                    f"the key {key!r:.60} is repeated, in lines {line_of_key[key]} and {line}"
                )
            mapping[key] = self.node(next(self.events), level)
            line_of_key[key] = line
        return mapping

    def children(self) -> Iterator[Event]:
        """Yield the first event of each item or key, up to the end of the list or mapping."""
        for event in self.events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def count(self, n_values: int, level: int) -> None:
        """Add values that reach down to this level, and check the limits."""
        self.n_values += n_values
        sizes.check_values(self.n_values)
        if level > self.deepest_level:
            self.deepest_level = level
            sizes.check_depth(level)


def _line(event: Event) -> int:
    return int(event.start_mark.line) + 1


def _syntax_complaint(error: Any, text: str) -> str:
    """Return the message of a `MarkedYAMLError`, with advice where the cause is a usual one."""
    line = error.problem_mark.line  # PyYAML counts both from 0
    column = error.problem_mark.column
    complaint = f"line {line + 1}, column {column + 1} is not valid YAML: {error.problem}"
    if error.context_mark is not None and error.context_mark.line != line:
        complaint += f" ({error.context} from line {error.context_mark.line + 1})"

    lines = text.split("\n", line + 1)
    line_text = lines[line] if line < len(lines) else ""  # the mark may lie past the last line
    if "\t" in line_text[: column + 1]:
        complaint += "; indent with spaces, not tabs"
    elif "cannot start" in error.problem:
        complaint += f", at {line_text[column:]!r:.30}"
    elif "mapping values" in error.problem:
        complaint += "; check the indentation, and put text that holds ': ' in quotes"
    return complaint
