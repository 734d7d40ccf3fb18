"""Jobs that differ in N alone make one curve, which gets one rate."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict

import pyarrow as pa

import wcmdp
from pipeline.rows import Row, grouped, instance_of, run_of
from pipeline.setup.varied import identity

FEWEST_SIZES = 3  # values of N that a rate can be fitted to
# These options choose which cells are run, and where; they move no cell's numbers.
NEUTRAL_OPTIONS = ("n", "n_by_instance", "out", "ray", "report")


def setup_key(
    records: Mapping[str, Row], instances: list[Row], *also_ignored: str
) -> Callable[[Row], Hashable]:
    """Return a function that gives equal keys to the cells of one instance in like jobs.

    Jobs are alike if they have the same versions, and their configs differ at most in the neutral
    options and in those that are `also_ignored`.
    """
    ignored = (*NEUTRAL_OPTIONS, *also_ignored)
    setups = {}
    for run, record in records.items():
        config = record.get("config", {})
        options = {name: value for name, value in config.items() if name not in ignored}
        # A run whose config is lost is like no other, so its name stands in.
        setups[run] = identity([options or run, record.get("versions")])
    digests = {instance_of(row): row["model_digest"] for row in instances}

    def key(cell: Row) -> Hashable:
        return setups[run_of(cell)], cell["instance"], digests.get(instance_of(cell))

    return key


def curves_of(
    records: Mapping[str, Row], instances: list[Row], summary: list[Row]
) -> list[list[Row]]:
    """Return the cells of each policy on each instance by rising N, gathered across like jobs."""
    setup_of = setup_key(records, instances)
    curves = []
    for cells in grouped(summary, lambda cell: (setup_of(cell), cell["policy"])).values():
        # An N that two like jobs share has the same rows in both, so it counts once.
        by_size = {cell["n"]: cell for cell in cells}
        curves.append([by_size[n] for n in sorted(by_size)])
    return curves


def rate_key(row: Row) -> tuple[str, str, str]:
    """Return a row's run, instance and policy. A curve's rate has the key of its last cell."""
    return *instance_of(row), row["policy"]


def joined_rates(rates: pa.Table, curves: list[list[Row]]) -> pa.Table:
    """Return a rate for each curve: the stored one, or a new fit if the curve spans jobs."""
    stored = {rate_key(row): row for row in rates.to_pylist()}
    rows = []
    for cells in curves:
        row = stored.get(rate_key(cells[-1]))
        if row is None:  # a failed task left no fit
            continue
        jobs = len({cell["run"] for cell in cells})
        if jobs > 1:
            rate = wcmdp.fit_rate(cells)
            row = row | asdict(rate) | {"note": f"{rate.note} The cells are of {jobs:,} jobs."}
        rows.append(row)
    return pa.Table.from_pylist(rows, rates.schema)
