"""A block of replicas as a Parquet file, and what the summary needs from it."""

from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.storage.tables import COUNTERS, REPLICAS
from wcmdp.statistics import Moments


@dataclass(frozen=True)
class Totals:
    """Sums over some replicas of one cell. They add up exactly, so in any order."""

    gap: Moments = field(default_factory=Moments)
    reward: Moments = field(default_factory=Moments)
    counts: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    bound: float = np.nan
    arm_loss: float = np.nan
    training_seconds: float = np.nan

    @classmethod
    def of(cls, table: pa.Table) -> "Totals":
        facts = table.schema.metadata
        return cls(
            gap=Moments.of(table["gap"].to_numpy()),
            reward=Moments.of(table["reward"].to_numpy()),
            counts=Counter({name: int(table[name].to_numpy().sum()) for name in COUNTERS}),
            seconds=float(table["seconds"].to_numpy().sum()),
            bound=float(facts[b"wcmdp.bound"]),
            arm_loss=float(facts[b"wcmdp.arm_loss"]),
            training_seconds=float(facts[b"wcmdp.training_seconds"]),
        )

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(
            self.gap + other.gap,
            self.reward + other.reward,
            self.counts + other.counts,
            self.seconds + other.seconds,
            other.bound,
            other.arm_loss,
            other.training_seconds,
        )


def block_table(
    label: dict[str, Any],
    first: int,
    replicas: wcmdp.Replicas,
    problem: wcmdp.Problem,
    training_seconds: float,
) -> pa.Table:
    size = len(replicas.gap)
    columns = {name: pa.repeat(value, size) for name, value in label.items()}
    columns["replica"] = np.arange(first, first + size)
    columns.update((item.name, getattr(replicas, item.name)) for item in fields(replicas))
    facts = {
        "wcmdp.bound": repr(problem.root.value),
        "wcmdp.arm_loss": repr(problem.arm_loss),
        "wcmdp.training_seconds": repr(training_seconds),
    }
    return pa.table(columns, schema=REPLICAS.with_metadata(REPLICAS.metadata | facts))
