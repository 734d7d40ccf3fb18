"""Jobs that differ in N alone make one curve, which gets one rate."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict

import pyarrow as pa

import wcmdp
from pipeline.rows import Row, grouped, instance_of, run_of
from pipeline.setup.varied import identity

FEWEST_SIZES = 3  # that a rate can be fitted to
# These choose which cells are run, and where; they move no cell's numbers.
INERT = ("n", "n_by_instance", "out", "ray", "report")


def setups_of(
    records: Mapping[str, Row], instances: list[Row], *but: str
) -> Callable[[Row], Hashable]:
    """A key of cells: equal for an instance in jobs that differ at most in N and these options."""
    setups = {}
    for run, record in records.items():
        config = {k: v for k, v in record.get("config", {}).items() if k not in (*INERT, *but)}
        setups[run] = identity([config or run, record.get("versions")])
    digests = {instance_of(row): row["model_digest"] for row in instances}
    return lambda cell: (setups[run_of(cell)], cell["instance"], digests.get(instance_of(cell)))


def curves_of(
    records: Mapping[str, Row], instances: list[Row], summary: list[Row]
) -> list[list[Row]]:
    """The cells of each policy on each instance, across such jobs, by rising N."""
    setup = setups_of(records, instances)
    curves = grouped(summary, lambda cell: (setup(cell), cell["policy"])).values()
    # An N that two such jobs share has the same rows in both, so it counts once.
    by_size = ({cell["n"]: cell for cell in cells} for cells in curves)
    return [[cells[n] for n in sorted(cells)] for cells in by_size]


def rate_key(row: Row) -> tuple[str, str, str]:
    """A curve's rate has the key of its last cell."""
    return *instance_of(row), row["policy"]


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
