"""Open the files of `log=`, as the tables that the library reads."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from pipeline.errors import UsageError
from pipeline.planner.sheets import Sheet, read_sheet
from pipeline.planner.sheets.read import NoRowsError
from wcmdp.logs.options import Names, as_names
from wcmdp.support.paths import File, users_path
from wcmdp.support.stages import stage

_OPTIONAL_ROLES = ("arm", "epoch", "next_state")  # a log of some shapes can do without these
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


def log_files(log: Sequence[File]) -> list[Path]:
    """Return the files among some paths, with a folder's Parquet files in its place."""
    files = []
    for path in map(users_path, log):
        files += _parquet_files(path) if path.is_dir() else [path]
    return files


def open_log(
    log: Sequence[File],
    columns: Mapping[str, Names],
    hidden_rows: str | None = None,
    if_present: Sequence[str] = (),
) -> list[Sheet]:
    """Return the sheets of `log=`, with the columns of these roles that each has."""
    files = log_files(log)
    names = {role: as_names(given) for role, given in columns.items()}
    every_name = [name for of_role in names.values() for name in of_role]
    needed: list[str] = []
    is_wide = len(names.get("state", ())) > 1  # it may have gained or lost columns since a fit
    if len(files) == 1 and not is_wide and not _partition_of(files[0]):
        for role, of_role in names.items():
            needed += [] if role in _OPTIONAL_ROLES and of_role == (role,) else of_role
    needed = list(dict.fromkeys(needed))
    optional = [name for name in [*every_name, "next_state", *if_present] if name not in needed]

    sheets: list[Sheet] = []
    for file in files:
        try:
            with stage(f"opening {file.name}"):
                sheet = read_sheet(file, needed, is_wide, optional, hidden_rows)
        except NoRowsError:
            if sheets or file is not files[-1]:  # as in a week without works
                continue
            raise
        sheets.append(_with_partition(sheet))
    are_names_distinct = len({file.name for file in files}) == len(files)
    return sheets if are_names_distinct else [replace(s, label=str(s.path)) for s in sheets]


def _parquet_files(folder: Path) -> list[Path]:
    """Writers of Parquet begin the names of their own files and folders with _ or a dot."""
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in (".parquet", ".parq", ".pq") and path.is_file()
        if not any(part.startswith(("_", ".")) for part in path.relative_to(folder).parts)
    ]
    if not files:
        raise UsageError(
            f"{folder.name} is a folder without Parquet files; list others as log=[a.csv,b.csv]"
        )
    return files


def _partition_of(file: Path) -> dict[str, str]:
    """Return the columns that a file's folders hold, as those of `year=2024/part-0.parquet` do."""
    values = {}
    for folder in file.parents:
        name, equals, value = folder.name.partition("=")
        if not equals:
            break
        values[unquote(name)] = "" if value == _NULL_PARTITION else unquote(value)
    return values


def _with_partition(sheet: Sheet) -> Sheet:
    codes = np.zeros(len(sheet), np.int32)
    for name, value in _partition_of(sheet.path).items():
        if not sheet.has(name):
            cells = pa.DictionaryArray.from_arrays(codes, [value])
            sheet = replace(sheet, names=[*sheet.names, name], cells=[*sheet.cells, cells])
    return sheet
