"""A table's rows, as dicts."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

Row = dict[str, Any]
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def run_of(row: Row) -> str:
    """A lone run has the name ""."""
    return row.get("run") or ""


def instance_of(row: Row) -> tuple[str, str]:
    return run_of(row), row["instance"]
