"""The rows of summary.parquet and rates.parquet."""

import math
from dataclasses import asdict
from typing import Any

import wcmdp
from pipeline.rows import Row
from wcmdp.statistics import Totals


def summarise_cell(label: Row, totals: Totals, precise: bool | None, optimum: float | None) -> Row:
    row = label | totals.summary()
    row |= {"training_seconds": totals.scale.training_seconds, "precision_met": precise}
    if optimum is not None:
        slack = max(row["bound"] - optimum, 0.0)
        row |= {"optimum": optimum, "slack": slack, "regret": row["gap_mean"] - slack}
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}


def fit_cells(policy: wcmdp.Policy | None, model_facts: Row, *cells: Row) -> Row:
    """The rate of one policy on one instance, beside what the paper's theorems guarantee."""
    rate = wcmdp.fit_rate(cells)
    predicted = None
    if isinstance(policy, wcmdp.LPUpdate):
        predicted = model_facts.get("predicted_exponent")
    elif isinstance(policy, wcmdp.OccupationMeasure):
        predicted = -0.5
    label = {name: cells[0][name] for name in ("instance", "policy")}
    return label | asdict(rate) | {"predicted_exponent": predicted}


def summarise_curve(policy: wcmdp.Policy | None, model_facts: Row, cells: list[Any]) -> list[Row]:
    """The rate's row, then the cells'. Each of `cells` has the arguments of `summarise_cell`."""
    rows = [summarise_cell(*cell) for cell in cells]
    return [fit_cells(policy, model_facts, *rows), *rows]
