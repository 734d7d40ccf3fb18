"""What a run prints. Results go to stdout; progress and faults to stderr."""

import os
import sys
from collections.abc import Mapping, Sequence

import pyarrow as pa

from pipeline.analysis.basis import Basis
from pipeline.analysis.metrics import with_metrics
from pipeline.analysis.on_target import with_targets
from pipeline.analysis.results import caveats
from pipeline.command.results_table import result_columns, with_ranks
from pipeline.rows import Row
from pipeline.setup.usage import command_line
from pipeline.setup.workload import Workload
from pipeline.storage.folder import Folder
from pipeline.storage.record import Record, cautions_of
from pipeline.storage.reports import PAGE
from pipeline.storage.store import BlockStore
from pipeline.text import listed
from wcmdp.model.transforms.seen import true_targets


def show_start(workload: Workload, store: BlockStore, archive: str | None) -> None:
    """Say what a job will run, and what became of the results that its folder held."""
    size = f"Instances: {len(workload.instances):,}, cells: {len(workload.cells):,}"
    note(f"{size} -> {store.folder.label}")
    for skipped in workload.skipped:
        note(f"Skipped on {skipped['instance']}: {skipped['reason']}")
    if workload.config.optimum:
        unseen = [instance.name for instance in workload.instances if true_targets(instance.model)]
        if unseen:
            note(f"A penalty on unseen states leaves no exact optimum: {listed(unseen)}.")
    if store.reused:
        note(f"Reusing {store.reused:,} stored replicas.")
    if store.damaged:
        note(f"{store.damaged} damaged files moved to superseded/damaged, to be run again.")
    if store.set_aside:
        note(
            f"{store.set_aside:,} stored replicas belong to other cells, models, settings, seeds "
            "or versions; they are kept in superseded/replicas."
        )
    if archive:
        note(f"The earlier tables and report are kept in {archive}.")


def show_results(
    tables: Mapping[str, pa.Table], records: Mapping[str, Record], seconds: float | None = None
) -> None:
    """Print one table for a run or a whole sweep, from its stacked tables and each run.json.

    A sweep must give its `seconds`, as its jobs overlap.
    """
    summary = with_metrics(tables["summary"].to_pylist(), records)
    if "targets" in tables:
        summary = with_targets(summary, tables["targets"].to_pylist())
    if summary:
        instances = tables["instances"].to_pylist()
        rates = tables["rates"].to_pylist()
        if "comparisons" in tables and any(cell.get("first") for cell in summary):
            summary = with_ranks(records, instances, summary, tables["comparisons"].to_pylist())
        say("\n" + side_by_side(result_columns(records, instances, summary, rates)))
    if any(Basis.of(record.get("config", {})).long_run for record in records.values()):
        say("A long run is per arm and epoch after the burn-in, against the stationary bound.")
    if any("met" in cell for cell in summary):
        say("On target is the chance of meeting the targets in every epoch.")
    if any("rank" in cell for cell in summary):
        say("A target has no penalty of its own, so the rank is by its chance, and then by reward.")
    for sentence in caveats(summary):
        say(sentence)
    for caution in cautions_of(records.values()):
        say(printable(caution))
    if "fits" in tables:
        _show_fit_warnings(tables["fits"].to_pylist())

    computed = sum(record["replicas_computed"] for record in records.values())
    reused = sum(record["replicas_reused"] for record in records.values())
    seconds = seconds or sum(record["seconds"] for record in records.values())
    say(f"\n{computed:,} replicas computed and {reused:,} reused, in {seconds:.0f} s.")


def _show_fit_warnings(fits: list[Row]) -> None:
    failed_checks = dict.fromkeys(row["note"] for row in fits if row["quantity"] == "doubt")
    for check in failed_checks:
        say(printable(f"The fit failed a check: {check}"))
    blind_spots = dict.fromkeys(row["note"] for row in fits if row["quantity"] == "cannot_tell")
    for sentence in blind_spots:
        say(printable(sentence))
    if failed_checks or blind_spots:
        say("So a gain's interval is only its range if the model were right.")
    if any(row["quantity"].startswith("unseen") for row in fits):
        say("A gain rests on rows that the log never saw; the report names them.")


def show_failures(record: Record) -> None:
    for failure in record["failures"]:
        note(f"wcmdp: {failure['what']} failed: {failure['error']}")


def show_report(folder: Folder, has_undrawn_jobs: bool = False) -> None:
    """Say where the tables and the report are, and how to draw what is missing."""
    how_to_draw = command_line(["report", folder.label])
    say(printable(f"Tables: {folder.label}"))
    if not folder.exists(PAGE):
        say(printable(f"To draw the report: {how_to_draw}"))
        return
    say(printable(f"Report: {(folder / PAGE).label}"))
    if has_undrawn_jobs:
        say(printable(f"To draw each job's own report: {how_to_draw}"))


def say(text: str) -> None:
    """Print a result, on stdout."""
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the run goes on
        null_device = os.open(os.devnull, os.O_WRONLY)
        os.dup2(null_device, sys.stdout.fileno())


def note(text: str) -> None:
    """Print a line about the run, on stderr."""
    print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Escape control characters, as users' labels must not move the cursor or break a line."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def side_by_side(columns: Sequence[Sequence[str]]) -> str:
    """Lay columns of text out as a table, each aligned to the left."""
    padded_columns = []
    for column in columns:
        texts = [printable(text) for text in column]
        width = max(len(text) for text in texts)
        padded_columns.append([text.ljust(width) for text in texts])
    lines = ["  ".join(row).rstrip() for row in zip(*padded_columns, strict=True)]
    return "\n".join(lines)
