"""What a page is made of. All text in these is plain; the page escapes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

from pipeline.rows import Item
from pipeline.text import joined

# These keep the page of a large sweep small enough to open and to read.
MAX_CHARTS = 16  # in a section
MAX_ROWS = 400  # in a table
MAX_NAME_LENGTH = 60  # of a figure's file, as labels may be longer than a disk allows

TextRow = dict[str, str]  # a row as it is shown, by the headings of the columns


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure that has been drawn."""

    name: str  # what its file names are made of
    caption: str
    width: float  # in inches
    png: bytes
    pdf: bytes
    phone_png: bytes = b""  # with the panels one above another, if they were side by side


@dataclass(frozen=True)
class Table:
    """Rows of text. A column that is empty throughout is not shown."""

    rows: list[TextRow]
    caption: str = ""
    word_columns: tuple[str, ...] = ()  # these may wrap; the others hold numbers
    group_columns: tuple[str, ...] = ()  # these are written once, above the rows that share them

    @property
    def columns(self) -> list[str]:
        """The headings of the columns that are shown in each row."""
        names = [name for name in self.rows[0] if name not in self.group_columns]
        return [name for name in names if any(row[name] for row in self.rows)]

    @property
    def groups(self) -> list[tuple[str, list[TextRow]]]:
        """Each stretch of rows that agree in the group columns, after its title."""
        return [(title, list(rows)) for title, rows in groupby(self.rows, self._group_title)]

    def _group_title(self, row: TextRow) -> str:
        return joined(*(row[name] for name in self.group_columns), separator=" · ")


@dataclass(frozen=True)
class Lines:
    """A list with a title."""

    title: str
    lines: list[str]


@dataclass(frozen=True)
class Command:
    """A command line, to be copied."""

    text: str


Part = str | Chart | Table | Lines | Command  # a string is a paragraph


@dataclass
class Section:
    """A titled part of the page. One that has no parts is left out."""

    title: str
    parts: list[Part] = field(default_factory=list)

    @property
    def charts(self) -> list[Chart]:
        return [part for part in self.parts if isinstance(part, Chart)]

    def add(self, *parts: Part) -> None:
        """Append the parts, except for empty paragraphs and tables without rows."""
        for part in parts:
            is_empty = not part.rows if isinstance(part, Table) else part == ""
            if not is_empty:
                self.parts.append(part)

    def add_table(self, table: Table, source: str = "summary.parquet") -> None:
        """Append a table's first rows, after a sentence that points to `source` for any others."""
        rows, note = truncated(table.rows, MAX_ROWS, "rows", source)
        self.add(note, replace(table, rows=rows))


def table_section(title: str, about: str, table: Table, source: str = "summary.parquet") -> Section:
    """Return a section of one paragraph and one table, which is empty if the table is."""
    section = Section(title)
    if table.rows:
        section.add(about)
        section.add_table(table, source)
    return section


def truncated(items: Sequence[Item], limit: int, noun: str, source: str) -> tuple[list[Item], str]:
    """Return the first `limit` items, and a sentence that points to `source` for any others."""
    if len(items) <= limit:
        return list(items), ""
    note = f"Only the first {limit:,} of {len(items):,} {noun} are shown; all are in {source}."
    return list(items[:limit]), note


def truncated_list(title: str, lines: list[str], limit: int, noun: str, source: str) -> Lines:
    """Return a list of the first `limit` lines, which ends in a note on any others."""
    shown, note = truncated(lines, limit, noun, source)
    if note:
        shown.append(note)
    return Lines(title, shown)


def file_paths(charts: list[Chart]) -> dict[Chart, str]:
    """Give each chart a path without a suffix. They are lower-case ASCII, to differ on any disk."""
    paths: dict[Chart, str] = {}
    for chart in charts:
        name = re.sub(r"[^a-z0-9_]+", "-", chart.name.lower())
        stem = "figures/" + name[:MAX_NAME_LENGTH].strip("-")
        path = stem
        copy_number = 1
        while path in paths.values():
            copy_number += 1
            path = f"{stem}-{copy_number}"
        paths[chart] = path
    return paths
