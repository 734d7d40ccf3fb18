"""Read the tables of a run, or of every run of a sweep."""

import json
import os
import warnings
from contextlib import suppress
from typing import Any

import pyarrow as pa

from pipeline.storage.comparisons import compare_jobs, compare_run
from pipeline.storage.folder import Folder
from pipeline.storage.joining import curves_of, joined_rates
from pipeline.storage.store import holds_blocks
from pipeline.storage.swept import Row, Sweep
from pipeline.storage.tables import (
    FORMAT_VERSION,
    SCHEMAS,
    completed,
    concatenate,
    from_parquet,
    in_order,
)

RUN, SWEEP = "run.json", "sweep.json"


class DamagedRecordError(ValueError):
    """A run.json or sweep.json that cannot be read."""


def load(path: str | os.PathLike[str], table: str = "summary") -> pa.Table:
    """One table of a run, as a sorted `pyarrow.Table`: summary, comparisons, rates, instances,
    plans or replicas.

    `path` is a folder or a URI. If it holds several runs, as a sweep's does, the rows of all of
    them are returned, with a column `run` that names each one's subfolder. Each parameter
    that a grid or a sweep varies has a column too, and the rows are sorted by those values.
    """
    if table not in SCHEMAS:
        raise ValueError(f"table is {table!r}; choose from {', '.join(SCHEMAS)}")
    runs = find_runs(Folder.open(path))
    return Sweep(_records(runs), _rows(runs, "instances")).label(load_from(runs, table))


def load_from(runs: dict[str, Folder], table: str) -> pa.Table:
    """The runs' stored rows, with the rates and the comparisons that span jobs."""
    parts = []
    for name, folder in runs.items():
        part = _read_table(folder, table)
        parts.append(part.append_column("run", pa.repeat(name, len(part))) if name else part)
    whole = concatenate(parts)
    if table == "rates" and len(runs) > 1:
        cells = _rows(runs, "summary")
        return joined_rates(whole, curves_of(_records(runs), _rows(runs, "instances"), cells))
    if table == "comparisons" and "" not in runs:
        facts = _records(runs), _rows(runs, "instances"), _rows(runs, "summary")
        return concatenate(
            [whole.append_column("other_run", whole["run"]), compare_jobs(runs, *facts)]
        )
    return whole


def find_runs(folder: Folder) -> dict[str, Folder]:
    """The runs in a folder, by subfolder; a lone run has the name ""."""
    if folder.exists(RUN):
        return {"": folder}
    if folder.exists(SWEEP):  # its list leaves out the jobs of earlier sweeps
        return {name: folder / name for name in read_record(folder, SWEEP)["jobs"]}
    runs = {
        f"{name}/{job}" if job else name: run
        for name in folder.names()
        if folder.exists(f"{name}/{RUN}") or folder.exists(f"{name}/{SWEEP}")
        for job, run in find_runs(folder / name).items()
    }
    if not runs:
        raise FileNotFoundError(f"there is no run in {folder.label}")
    return runs


def read_record(folder: Folder, name: str = RUN) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(folder.read(name))
        version = int(record["format_version"])
        if version <= FORMAT_VERSION and ("status" if name == RUN else "jobs") not in record:
            raise KeyError
    except (ValueError, KeyError, TypeError):
        raise DamagedRecordError(
            f"{folder.label}/{name} is damaged, or was not written by wcmdp; "
            "if it was, run its command again to repair it"
        ) from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{folder.label} has format {version}, and this wcmdp reads up to {FORMAT_VERSION}; "
            "upgrade it"
        )
    return record


def holds_results(folder: Folder) -> bool:
    """Whether a run of ours wrote here, whatever has become of its run.json."""
    if holds_blocks(folder):
        return True
    try:
        metadata = from_parquet(folder.read("instances.parquet")).schema.metadata
    except (pa.ArrowException, OSError, KeyError, UnicodeError):
        return False
    return b"wcmdp.format_version" in (metadata or {})


def _records(runs: dict[str, Folder]) -> dict[str, Row]:
    """Each run.json; empty if it is missing or damaged, which `_read_table` reports."""
    records: dict[str, Row] = {name: {} for name in runs}
    for name, folder in runs.items():
        with suppress(DamagedRecordError, FileNotFoundError):
            records[name] = read_record(folder)
    return records


def _rows(runs: dict[str, Folder], table: str) -> list[Row]:
    """The rows of a table that helps to read another. An unfinished run may lack its instances."""
    return [
        row | {"run": name}
        for name, folder in runs.items()
        for row in _helping_table(folder, table).to_pylist()
    ]


def _helping_table(folder: Folder, table: str) -> pa.Table:
    try:
        return from_parquet(folder.read(f"{table}.parquet"))
    except (pa.ArrowException, OSError) as error:
        if table == "instances":
            return SCHEMAS[table].empty_table()
        raise _unreadable(folder, f"{table}.parquet", error) from None


def _unreadable(folder: Folder, name: str, error: Exception) -> ValueError:
    return ValueError(
        f"cannot read {folder.label}/{name} ({error}); run its command again to repair it"
    )


def _read_table(folder: Folder, table: str) -> pa.Table:
    try:
        status = read_record(folder)["status"] if folder.exists(RUN) else "not started"
    except DamagedRecordError:
        if not holds_results(folder):
            raise
        status = f"{RUN} is damaged"
    if table == "replicas":
        names = [f"replicas/{n}" for n in folder.names("replicas") if n.endswith(".parquet")]
    elif folder.exists(f"{table}.parquet"):
        names = [f"{table}.parquet"]
    elif table == "comparisons" and folder.exists("summary.parquet"):  # a folder of release 0.1.0
        return compare_run(folder, _read_table(folder, "summary"))
    elif table == "plans" and folder.exists("summary.parquet"):  # the same, which has no models
        names = []
    else:
        raise FileNotFoundError(
            f"{folder.label} has no {table} yet; run its command again to finish"
        )
    if status != "complete":
        warnings.warn(f"the run in {folder.label} is incomplete ({status})", stacklevel=4)
    parts = []
    for name in names:
        try:
            parts.append(from_parquet(folder.read(name)))
        except (pa.ArrowException, OSError) as error:
            raise _unreadable(folder, name, error) from None
    whole = pa.concat_tables(parts) if parts else SCHEMAS[table].empty_table()
    return in_order(completed(whole, SCHEMAS[table])).replace_schema_metadata(
        SCHEMAS[table].metadata
    )
