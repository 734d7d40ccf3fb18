"""The rows of summary.parquet, rates.parquet, targets.parquet and curves.parquet."""

import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.rows import Row
from pipeline.setup.cell import Cell
from pipeline.storage.tables import CURVES as CURVES_SCHEMA
from pipeline.storage.tables import in_order
from wcmdp.recorders.columns import CURVES
from wcmdp.recorders.long_run import burn_in_of, unsettled
from wcmdp.statistics import Totals


def summarise_cell(label: Row, totals: Totals, precise: bool | None, optimum: float | None) -> Row:
    row = label | totals.summary()
    training_seconds = totals.scale.training_seconds
    row["training_seconds"] = None if math.isnan(training_seconds) else training_seconds
    row["precision_met"] = precise
    if optimum is not None:
        slack = max(row["bound"] - optimum, 0.0)
        row |= {"optimum": optimum, "slack": slack, "regret": row["gap_mean"] - slack}
    return row


def fit_cells(policy: wcmdp.Policy | None, model_facts: Row, *cells: Row) -> Row:
    """The rate of one policy on one instance, beside what the paper's theorems guarantee."""
    rate = wcmdp.fit_rate(cells)
    predicted = None
    if isinstance(policy, wcmdp.LPUpdate):
        predicted = model_facts.get("predicted_exponent")
    elif isinstance(policy, wcmdp.OccupationMeasure) and model_facts.get("theory_applies"):
        predicted = -0.5
    label = {name: cells[0][name] for name in ("instance", "policy")}
    return label | asdict(rate) | {"predicted_exponent": predicted}


def summarise_curve(policy: wcmdp.Policy | None, model_facts: Row, cells: list[Any]) -> list[Row]:
    """The rate's row, then the cells'. Each of `cells` has the arguments of `summarise_cell`."""
    rows = [summarise_cell(*cell) for cell in cells]
    return [fit_cells(policy, model_facts, *rows), *rows]


def target_rows(cell: Cell, totals: Totals) -> Iterator[Row]:
    """Each target's chance of being met, in each epoch and in all, by the model that pays."""
    misses = totals.misses
    if misses is None:
        return
    targets = cell.instance.world.paid_targets(wcmdp.Problem(cell.model, cell.n))
    horizon = cell.model.horizon
    given = cell.instance.world.given_penalties(cell.model)
    for k, (name, target) in enumerate(targets.items()):
        levels = np.broadcast_to(target.level, horizon)
        always = misses.chance_always(k).named("chance_always")
        for epoch in range(target.start, horizon):
            yield cell.label | {
                "target_name": name,
                "epoch": epoch,
                f"target_{target.side}": levels[epoch],
                "target_penalty": target.penalty,
                "target_penalty_given": name in given,
                "replicas": misses.replicas,
                **misses.chance_in(epoch, k).named("chance_met"),
                **always,
            }


def curves_table(cells: list[tuple[Cell, Totals]]) -> pa.Table:
    """Each cell's reward and gap by epoch, for the cells that have those."""
    tables = [CURVES_SCHEMA.empty_table()]
    for cell, totals in cells:
        if CURVES["gap"] not in totals.sums:
            continue
        epochs = cell.model.horizon
        columns = {name: pa.repeat(value, epochs) for name, value in cell.label.items()}
        columns |= {"epoch": np.arange(epochs), "replicas": np.full(epochs, totals.gap.count)}
        unit = totals.scale.arm_loss
        if cell.measures.long_run:  # there it is spread over the epochs that count
            unit *= epochs - burn_in_of(cell.model, cell.measures.burn_in)
        for name, column in CURVES.items():
            sums = totals.sums[column]
            low, high = sums.interval(unit)
            if name == "gap":
                low = np.clip(low, 0.0, np.maximum(sums.mean, 0.0))
            figures = {"mean": sums.mean, "se": sums.se, "low": low, "high": high}
            for figure, values in figures.items():
                columns[f"{name}_{figure}"] = pa.array(values, from_pandas=True)  # NaN is null
        tables.append(pa.table(columns, CURVES_SCHEMA))
    return in_order(pa.concat_tables(tables))


def cautions(
    summary: list[Row], start_shifts: dict[tuple[str, int], str | None], long_run: bool
) -> list[str]:
    """What a reader of the summary should know: a start that was moved, or a long run too short."""
    found = [f"{name}, {why}" for (name, _), why in sorted(start_shifts.items()) if why]
    for row in summary if long_run else ():
        if why := unsettled(row):
            found.append(f"{row['instance']} with {row['policy']} at N = {row['n']:,}, {why}")
    return found
