"""The rows of summary.parquet and rates.parquet."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

import wcmdp
from pipeline.storage.tables import INCIDENTS, RESOLVES
from pipeline.storage.totals import Totals
from wcmdp.statistics import fit_rate, gap_interval

Row = dict[str, Any]


def summarise_cell(label: Row, totals: Totals, precise: bool | None, optimum: float | None) -> Row:
    gap, reward, replicas = totals.gap, totals.reward, totals.gap.count
    low, high = gap_interval(gap, totals.arm_loss)
    row = label | {
        "replicas": replicas,
        "bound": totals.bound,
        "reward_mean": reward.mean,
        "reward_se": reward.se,
        "gap_mean": gap.mean,
        "gap_se": gap.se,
        "gap_low": low,
        "gap_high": high,
        "seconds_mean": totals.seconds / replicas,
        "training_seconds": totals.training_seconds,
        "precision_met": precise,
    }
    row |= {f"{name}_mean": totals.counts[name] / replicas for name in RESOLVES}
    row |= {name: totals.counts[name] for name in INCIDENTS}
    if optimum is not None:
        slack = max(totals.bound - optimum, 0.0)
        row |= {"optimum": optimum, "slack": slack, "regret": gap.mean - slack}
    return {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}


def fit_cells(policy: wcmdp.Policy, model_facts: Row, *cells: Row) -> Row:
    """The rate of one policy on one instance, beside what the paper's theorems guarantee."""
    columns = ("n", "gap_mean", "gap_se", "gap_low", "gap_high")
    rate = fit_rate(*(np.array([cell[name] for cell in cells], dtype=float) for name in columns))
    predicted = None
    if isinstance(policy, wcmdp.LPUpdate):
        predicted = model_facts.get("predicted_exponent")
    elif isinstance(policy, wcmdp.OccupationMeasure):
        predicted = -0.5
    label = {name: cells[0][name] for name in ("instance", "policy")}
    return label | asdict(rate) | {"predicted_exponent": predicted}
