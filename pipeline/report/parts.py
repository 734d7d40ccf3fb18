"""What a page is made of. All text in these is plain; the page escapes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from pipeline.rows import Item

MAX_CHARTS = 16  # in a section
MAX_ROWS = 400  # in a table
NAME_LENGTH = 60


@dataclass(frozen=True, eq=False)
class Chart:
    name: str  # what its file names are made of
    caption: str
    inches: float  # its width
    png: bytes
    pdf: bytes
    narrow: bytes = b""  # a PNG with the panels one above another, for a phone


@dataclass(frozen=True)
class Table:
    """Rows of text by heading. A column that is empty throughout is not shown."""

    rows: list[dict[str, str]]
    caption: str = ""
    words: tuple[str, ...] = ()  # the columns that hold words and may wrap; the rest are numbers
    above: tuple[str, ...] = ()  # the columns that are written once, above the rows that share them

    @property
    def columns(self) -> list[str]:
        names = [name for name in self.rows[0] if name not in self.above]
        return [name for name in names if any(row[name] for row in self.rows)]

    @property
    def groups(self) -> list[tuple[str, list[dict[str, str]]]]:
        def heading(row: dict[str, str]) -> str:
            return " · ".join(filter(None, (row[name] for name in self.above)))

        return [(title, list(rows)) for title, rows in groupby(self.rows, heading)]


@dataclass(frozen=True)
class Lines:
    title: str
    lines: list[str]


@dataclass(frozen=True)
class Command:
    text: str


Part = str | Chart | Table | Lines | Command


@dataclass
class Section:
    title: str
    parts: list[Part] = field(default_factory=list)

    def add(self, *parts: Part) -> None:
        self.parts += [p for p in parts if (p.rows if isinstance(p, Table) else p)]


def first(items: Sequence[Item], limit: int, what: str, where: str) -> tuple[list[Item], str]:
    """At most `limit` items, and a sentence about the others if there are any."""
    note = f"Only the first {limit:,} of {len(items):,} {what} are shown; all are in {where}."
    return list(items[:limit]), note if len(items) > limit else ""


def first_rows(table: Table, where: str = "summary.parquet") -> tuple[str, Table]:
    """A sentence if the table is cut short, and what is shown of it."""
    rows, note = first(table.rows, MAX_ROWS, "rows", where)
    return note, replace(table, rows=rows)


def tabled(title: str, about: str, table: Table, where: str = "summary.parquet") -> Section:
    """A section of one table; empty if that is."""
    result = Section(title)
    if table.rows:
        result.add(about, *first_rows(table, where))
    return result


def name_files(charts: list[Chart]) -> dict[Chart, str]:
    """Paths without a suffix. They are lower-case ASCII, so they differ on any disk."""
    paths: dict[Chart, str] = {}
    for chart in charts:
        words = re.sub(r"[^a-z0-9_]+", "-", chart.name.lower())
        path = stem = "figures/" + words[:NAME_LENGTH].strip("-")
        count = 1
        while path in paths.values():
            count += 1
            path = f"{stem}-{count}"
        paths[chart] = path
    return paths
