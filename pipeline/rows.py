"""A table's rows, as dicts."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

Row = dict[str, Any]  # by column; the type of a value depends on its column
Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """Group the items by key. The groups, and the items in each, keep their order."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def by_column(rows: Iterable[Row], column: str) -> dict[Any, list[Row]]:
    """Group the rows by their value in one column."""
    return grouped(rows, lambda row: row[column])


def distinct(items: Iterable[Key]) -> list[Key]:
    """Return the items without repeats, in the order in which they first appear."""
    return list(dict.fromkeys(items))


def run_of(row: Row) -> str:
    """Return the name of the row's run. A run that is read by itself has the empty name."""
    return row.get("run") or ""


def instance_of(row: Row) -> tuple[str, str]:
    """Return the names of the row's run and instance, which identify an instance in a sweep."""
    return run_of(row), row["instance"]
