"""What a run prints. Results go to stdout; progress and faults to stderr."""

import math
import os
import re
import sys
from typing import Any

import pyarrow as pa

from pipeline.setup.workload import Workload
from pipeline.storage.folder import Folder
from pipeline.storage.store import BlockStore

MAX_ROWS = 60
_NOTES = {
    "handovers": "HiGHS stood in for the solver asked for in {:,} solves (column handovers).",
    "node_limit_hits": "{:,} integer programs reached their node_limit (column node_limit_hits).",
    "imperfect_roundings": "Randomized rounding is not perfect here: it floored {:,} times.",
    "fallbacks": "lookahead did not beat lp_update_knapsack, which ran {:,} replicas in its place.",
}


def show_start(workload: Workload, store: BlockStore, archive: str | None) -> None:
    instances, cells = len(workload.instances), len(workload.cells)
    lines = [f"Instances: {instances:,}, cells: {cells:,} -> {store.folder.label}"]
    lines += [f"Skipped on {entry['instance']}: {entry['reason']}" for entry in workload.skipped]
    if store.reused:
        lines.append(f"Reusing {store.reused:,} stored replicas.")
    if store.damaged:
        lines.append(f"{store.damaged} damaged files moved to superseded/damaged, to be run again.")
    if store.set_aside:
        lines.append(
            f"{store.set_aside:,} stored replicas belong to other cells, models, settings, seeds "
            "or versions; they are kept in superseded/replicas."
        )
    if archive:
        lines.append(f"The earlier tables and report are kept in {archive}.")
    for line in lines:
        note(line)


def show_results(results: dict[str, pa.Table], record: dict[str, Any]) -> None:
    summary, rates = results["summary"].to_pylist(), results["rates"].to_pylist()
    rates.sort(
        key=lambda rate: re.sub(r"\d+", lambda digits: digits[0].zfill(20), rate["instance"])
    )
    largest = {(cell["instance"], cell["policy"]): cell for cell in summary}
    rows = [_rate_row(rate, largest[rate["instance"], rate["policy"]]) for rate in rates[:MAX_ROWS]]
    if rows:
        header = ["instance", "policy", "rate", "95% interval", "theory", "largest N", "gap there"]
        say("\n" + _table([header, *rows]))
    if len(rates) > MAX_ROWS:
        say(f"... and {len(rates) - MAX_ROWS:,} more in rates.parquet")
    for column, text in _NOTES.items():
        if count := sum(cell[column] for cell in summary):
            say(text.format(count))
    if short := sum(cell["precision_met"] is False for cell in summary):
        say(f"{short} cells reached max_replicas before their precision (column precision_met).")
    say(
        f"\n{record['replicas_computed']:,} replicas computed and {record['replicas_reused']:,} "
        f"reused, in {record['seconds']:.0f} s.",
    )
    for failure in record["failures"]:
        note(f"wcmdp: {failure['what']} failed: {failure['error']}")


def show_report(folder: Folder) -> None:
    say(printable(f"Tables: {folder.label}"))
    say(printable(f"Report: {(folder / 'report.html').label}"))


def say(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the run goes on
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Users' labels must not move the cursor or break a line."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _rate_row(rate: dict[str, Any], cell: dict[str, Any]) -> list[str]:
    fit, interval = rate["regime"], ""
    if rate["regime"] == "power":
        fit = f"N^{rate['exponent']:.2f}"
        low, high = math.floor(100 * rate["exponent_low"]), math.ceil(100 * rate["exponent_high"])
        interval = f"[{low / 100:.2f}, {high / 100:.2f}]"
    theory = "" if rate["predicted_exponent"] is None else f"N^{rate['predicted_exponent']:g}"
    gap = f"{cell['gap_mean']:.3g} [{cell['gap_low']:.3g}, {cell['gap_high']:.3g}]"
    return [
        printable(rate["instance"]),
        printable(rate["policy"]),
        fit,
        interval,
        theory,
        f"{cell['n']:,}",
        gap,
    ]


def _table(rows: list[list[str]]) -> str:
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
