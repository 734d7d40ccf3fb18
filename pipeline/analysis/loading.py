"""Read the tables of a run, or of every run of a sweep."""

import os
import warnings
from typing import Any

import pyarrow as pa

from pipeline.analysis.by_epoch import in_periods
from pipeline.analysis.comparisons import compare_jobs, compare_run
from pipeline.analysis.earlier_chances import lacks_chances, with_chances
from pipeline.analysis.joining import curves_of, joined_rates
from pipeline.analysis.swept import Sweep
from pipeline.rows import Row
from pipeline.setup.varied import is_drawn
from pipeline.storage import tables
from pipeline.storage.folder import Folder
from pipeline.storage.record import (
    RUN,
    SWEEP,
    DamagedRecordError,
    find_runs,
    holds_results,
    read_record,
)

LATER_TABLES = ("plans", "fits", "targets", "curves")  # the folders of earlier releases lack them


def load(path: str | os.PathLike[str], table: str = "summary") -> pa.Table:
    """Read one table of a run, a sweep or any folder of runs. It warns if a run is incomplete.

    Args:
        path: a folder or a URI.
        table: summary, comparisons, rates, instances, plans, fits, targets, curves or replicas.

    Returns:
        The sorted table. With several runs, the column `run` names each one's subfolder. Each
        parameter that a grid or a sweep varies has a column too.

    Raises:
        FileNotFoundError: the folder holds no such results.
        ValueError: the table is unknown, or a file cannot be read.
    """
    if table not in tables.SCHEMAS:
        raise ValueError(f"table is {table!r}; choose from {', '.join(tables.SCHEMAS)}")
    runs = find_runs(Folder.open(path))
    sweep = Sweep(_records(runs), _rows(runs, "instances"))
    return sweep.with_columns(load_from(runs, table))


def load_from(runs: dict[str, Folder], table: str) -> pa.Table:
    """Stack one table of the runs, and add the rates or the comparisons that span jobs."""
    parts = []
    for name, folder in runs.items():
        part = _read_table(folder, table)
        if name:
            part = part.append_column("run", pa.repeat(name, len(part)))
        parts.append(part)
    stacked = tables.concatenate(parts)

    if table == "rates" and len(runs) > 1:
        cells = _rows(runs, "summary")
        curves = curves_of(_records(runs), _rows(runs, "instances"), cells)
        return joined_rates(stacked, curves)
    is_lone_run = "" in runs
    if table == "comparisons" and not is_lone_run:
        within_jobs = stacked.append_column("other_run", stacked["run"])
        across_jobs = compare_jobs(
            runs,
            _records(runs),
            _rows(runs, "instances"),
            _rows(runs, "summary"),
            _rows(runs, "targets"),
        )
        return tables.concatenate([within_jobs, across_jobs])
    return stacked


def report_inputs(folder: Folder) -> dict[str, Any]:
    """Read the keyword arguments of `pipeline.report.render` for a run or a sweep."""
    runs = find_runs(folder)
    records = {name: read_record(run) for name, run in runs.items()}
    command = read_record(folder, SWEEP)["command"] if folder.exists(SWEEP) else None
    small_tables = [name for name in tables.SCHEMAS if name not in ("replicas", "curves")]
    inputs: dict[str, Any] = {name: load_from(runs, name) for name in small_tables}

    # The curves may have many millions of rows, so each run's are cut down as they are read.
    inputs["curves"] = {}
    for name, run in runs.items():
        if records[name].get("config", {}).get("curves") and run.exists("curves.parquet"):
            inputs["curves"] |= in_periods(name, _read_file(run, "curves.parquet"))

    # Only the rewards of a sweep under drawn truths need the replicas, which are many.
    drawn_runs = {
        name: run
        for name, run in runs.items()
        if is_drawn(records[name].get("config", {}).get("truth"))
    }
    if drawn_runs and len(inputs["instances"]) > 1:
        inputs["replicas"] = load_from(drawn_runs, "replicas")
    return inputs | {"records": records, "command": command}


def _records(runs: dict[str, Folder]) -> dict[str, Row]:
    """Read each run.json. One that is missing or damaged is empty; `_read_table` tells of that."""
    records = {}
    for name, folder in runs.items():
        try:
            records[name] = read_record(folder)
        except (DamagedRecordError, FileNotFoundError):
            records[name] = {}
    return records


def _rows(runs: dict[str, Folder], table: str) -> list[Row]:
    """Read, without warnings, the rows of a table that is needed to make sense of another."""
    rows = []
    for name, folder in runs.items():
        try:
            stored = _read_file(folder, f"{table}.parquet")
        except ValueError:
            # An unfinished run may lack its instances, and yet have replicas.
            if table in ("instances", *LATER_TABLES):
                continue
            raise
        rows += [row | {"run": name} for row in stored.to_pylist()]
    return rows


def _read_table(folder: Folder, table: str) -> pa.Table:
    """Read one table of one run, sorted and with all of today's columns."""
    status = _status(folder)
    if table == "replicas":
        files = [f"replicas/{name}" for name in folder.names(table) if name.endswith(".parquet")]
    elif folder.exists(f"{table}.parquet"):
        files = [f"{table}.parquet"]
    elif table == "comparisons" and folder.exists("summary.parquet"):  # a folder of release 0.1.0
        return compare_run(folder, _read_table(folder, "summary"))
    elif table in LATER_TABLES and folder.exists("summary.parquet"):
        files = []
    else:
        raise FileNotFoundError(
            f"{folder.label} has no {table} yet; run its command again to finish"
        )
    if status != "complete":
        # The level is that of the caller of `load`.
        warnings.warn(f"the run in {folder.label} is incomplete ({status})", stacklevel=4)

    schema = tables.SCHEMAS[table]
    parts = [_read_file(folder, name) for name in files]
    stored = pa.concat_tables(parts) if parts else schema.empty_table()
    completed = tables.completed(stored, schema)
    if table in ("summary", "targets") and lacks_chances(stored):
        completed = with_chances(folder, completed)
    return tables.in_order(completed).replace_schema_metadata(schema.metadata)


def _status(folder: Folder) -> str:
    """Return the status in a run's record, or say why there is none."""
    if not folder.exists(RUN):
        return "not started"
    try:
        return read_record(folder)["status"]
    except DamagedRecordError:
        if not holds_results(folder):
            raise
        return f"{RUN} is damaged"


def _read_file(folder: Folder, name: str) -> pa.Table:
    try:
        return tables.from_parquet(folder.read(name))
    except (pa.ArrowException, OSError) as error:
        raise ValueError(
            f"cannot read {folder.label}/{name} ({error}); run its command again to repair it"
        ) from None
