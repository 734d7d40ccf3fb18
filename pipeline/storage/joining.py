"""Jobs that differ in N alone make one curve, which gets one rate."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict

import pyarrow as pa

import wcmdp
from pipeline.setup.varied import identity
from pipeline.storage.swept import Row

FEWEST_SIZES = 3  # that a rate can be fitted to
# These choose which cells are run, and where; they move no cell's numbers.
INERT = ("n", "n_by_instance", "out", "ray", "report")


def curves_of(
    records: Mapping[str, Row], instances: list[Row], summary: list[Row]
) -> list[list[Row]]:
    """The cells of each policy on each instance, across such jobs, by rising N."""
    setups = {}
    for run, record in records.items():
        config = {key: v for key, v in record.get("config", {}).items() if key not in INERT}
        setups[run] = identity([config or run, record.get("versions")])
    digests = {(row.get("run", ""), row["instance"]): row["model_digest"] for row in instances}
    curves: dict[tuple[str | None, ...], dict[int, Row]] = defaultdict(dict)
    for cell in summary:
        run, name = cell.get("run", ""), cell["instance"]
        # An N that two such jobs share has the same rows in both, so it counts once.
        curves[setups[run], name, digests.get((run, name)), cell["policy"]][cell["n"]] = cell
    return [[cells[n] for n in sorted(cells)] for cells in curves.values()]


def rate_key(row: Row) -> tuple[str, str, str]:
    """A curve's rate has the key of its last cell."""
    return row.get("run", ""), row["instance"], row["policy"]


def joined_rates(rates: pa.Table, curves: list[list[Row]]) -> pa.Table:
    """The rates, with one fit to each curve that spans jobs in place of those jobs' own."""
    rows = {rate_key(row): row for row in rates.to_pylist()}
    joined = []
    for cells in curves:
        if (row := rows.get(rate_key(cells[-1]))) is None:  # a failed task left no fit
            continue
        if (jobs := len({cell["run"] for cell in cells})) > 1:
            rate = wcmdp.fit_rate(cells)
            row = row | asdict(rate) | {"note": f"{rate.note} The cells are of {jobs:,} jobs."}
        joined.append(row)
    return pa.Table.from_pylist(joined, rates.schema)
