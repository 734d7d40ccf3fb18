"""A block of replicas as an Arrow table. What its replicas share is in the table's metadata."""

from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.storage.tables import REPLICAS
from wcmdp.statistics import Scale, Totals
from wcmdp.support.counters import COUNTERS


def block_table(label: dict[str, Any], replicas: wcmdp.Replicas) -> pa.Table:
    columns = {name: pa.repeat(value, len(replicas.gap)) for name, value in label.items()}
    columns["bound"] = pa.nulls(len(replicas.gap), pa.float64())
    facts = {f"wcmdp.{name}": repr(value) for name, value in replicas.scale._asdict().items()}
    schema = REPLICAS.with_metadata(REPLICAS.metadata | facts)
    return pa.table(columns | replicas.columns(), schema=schema)


def scale_of(block: pa.Table) -> Scale:
    """A block of an earlier release lacks some of the facts, which then keep their defaults."""
    facts = {name: block.schema.metadata.get(f"wcmdp.{name}".encode()) for name in Scale._fields}
    return Scale(**{name: float(text) for name, text in facts.items() if text})


def totals_of(block: pa.Table) -> Totals:
    names: tuple[str, ...] = ("reward", "gap", "seconds", *COUNTERS)
    names += () if block["bound"].null_count else ("bound",)
    return Totals.of({name: np.asarray(block[name]) for name in names}, scale_of(block))
