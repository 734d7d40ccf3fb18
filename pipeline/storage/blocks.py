"""A block of replicas as an Arrow table, with whatever columns its recorders gave.

What its replicas share is in the table's metadata, and so is each column's kind. A stored block can
therefore be summed without knowing what recorded it. Of its curves it has only the sums, there too.
"""

import base64
import io
import json
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.storage.tables import REPLICAS, STORED_AS
from wcmdp.arrays import Bools
from wcmdp.statistics import Scale, Totals
from wcmdp.statistics.by_epoch import SumsByEpoch
from wcmdp.statistics.columns import Column, Kind

KINDS_KEY = b"wcmdp.kinds"
CURVES_KEY = b"wcmdp.curves"
UNMARKED, MARKED, BETWEEN = b".x "


def block_table(label: dict[str, Any], replicas: wcmdp.Replicas) -> pa.Table:
    """`label` has the cell's instance, policy and n."""
    size = len(replicas.gap)
    arrays = {field.name: pa.nulls(size, field.type) for field in REPLICAS}
    arrays |= {name: pa.repeat(value, size) for name, value in label.items()}
    arrays["replica"] = pa.array(replicas.first + np.arange(size))
    kinds = {}
    curves = {}
    for column, values in replicas.recorded().items():
        if column.kind is Kind.CURVE:
            curves[column.name] = _packed(SumsByEpoch.of(values))
        elif column.kind in STORED_AS and values.size:
            cells = _as_text(values) if column.kind is Kind.MARKS else values
            arrays[column.name] = pa.array(cells, STORED_AS[column.kind])
            kinds[column.name] = column.kind
    facts = {f"wcmdp.{name}": repr(value) for name, value in replicas.scale._asdict().items()}
    if curves:
        facts[CURVES_KEY.decode()] = json.dumps(curves)
    return pa.table(arrays, metadata=REPLICAS.metadata | facts | {KINDS_KEY: json.dumps(kinds)})


def scale_of(block: pa.Table) -> Scale:
    """A block of an earlier release lacks some of the facts, which then keep their defaults."""
    facts = {name: block.schema.metadata.get(f"wcmdp.{name}".encode()) for name in Scale._fields}
    return Scale(**{name: float(text) for name, text in facts.items() if text})


def totals_of(block: pa.Table) -> Totals:
    """The sums of a block that this release wrote; no run takes up an earlier one's."""
    values = {}
    for name, kind in json.loads(block.schema.metadata[KINDS_KEY]).items():
        column = Column(name, Kind(kind))
        if column.kind is Kind.MARKS:
            values[column] = marks_of(block[name])
        else:
            values[column] = np.asarray(block[name])
    totals = Totals.of(values, scale_of(block))
    return Totals({**totals.sums, **curves_of(block)}, totals.scale)


def curves_of(block: pa.Table) -> dict[Column, SumsByEpoch]:
    curves = json.loads(block.schema.metadata.get(CURVES_KEY, "{}"))
    return {Column(name, Kind.CURVE): _unpacked(text) for name, text in curves.items()}


def can_be_cut(block: pa.Table) -> bool:
    """Whether some of its replicas can be taken alone. Sums cannot be taken apart."""
    return CURVES_KEY not in block.schema.metadata


def _packed(sums: SumsByEpoch) -> str:
    arrays = {"count": np.array(sums.count), "least": sums.least, "most": sums.most}
    for name, digits in (("totals", sums.totals), ("squares", sums.squares)):
        arrays |= {f"{name} {place}": values for place, values in digits.items()}
    archive = io.BytesIO()
    np.savez(archive, **arrays)  # type: ignore[arg-type]
    return base64.b64encode(archive.getvalue()).decode()


def _unpacked(text: str) -> SumsByEpoch:
    arrays = dict(np.load(io.BytesIO(base64.b64decode(text))))
    digits: dict[str, dict[int, np.ndarray]] = {"totals": {}, "squares": {}}
    for key, values in arrays.items():
        name, _, place = key.partition(" ")
        if name in digits:
            digits[name][int(place)] = values
    return SumsByEpoch(int(arrays["count"]), arrays["least"], arrays["most"], **digits)


def _as_text(marks: Bools) -> list[str]:
    """From [replica, epoch, item] to a word for each item, with a letter for each epoch."""
    letters = np.where(marks.swapaxes(1, 2), MARKED, UNMARKED).astype(np.uint8)
    words = np.pad(letters, ((0, 0), (0, 0), (0, 1)), constant_values=BETWEEN)
    return [row.tobytes()[:-1].decode() for row in words]


def marks_of(column: pa.ChunkedArray) -> Bools:
    """From a stored column of marks back to [replica, epoch, item]."""
    texts = column.to_pylist()
    n_items = texts[0].count(" ") + 1
    letters = np.frombuffer(" ".join([*texts, ""]).encode(), np.uint8)
    words = letters.reshape(len(texts), n_items, -1)[:, :, :-1]
    return np.asarray(words == MARKED).swapaxes(1, 2)
