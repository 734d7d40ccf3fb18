"""Policies that met the same random streams, and so can be compared replica by replica."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pipeline.analysis.pooling import Estimate
from pipeline.analysis.results import Instance, tagged
from pipeline.rows import Row, grouped, instance_of, run_of
from wcmdp.statistics import rank_policies

MAX_SIZES = 4


@dataclass(frozen=True)
class Contest:
    """The policies on one instance, at one N."""

    instance: Instance
    label: str
    n: int
    cells: dict[str, Row]  # by the policy's label, the lowest gap first
    pairs: dict[tuple[str, str], Row]  # rows of comparisons.parquet

    @cached_property
    def behind(self) -> dict[str, list[str]]:
        """For each policy, those that are shown to be better."""
        standings = rank_policies(self.pairs.values())
        return {p: [q for q in self.cells if q in standings[p].behind] for p in self.cells}

    def rank(self, policy: str) -> int:
        return 1 + len(self.behind[policy])

    def excess(self, policy: str, other: str) -> Estimate:
        """The gap of `policy` less that of `other`."""
        if row := self.pairs.get((policy, other)):
            return row["difference"], row["difference_low"], row["difference_high"]
        row = self.pairs[other, policy]
        return -row["difference"], -row["difference_high"], -row["difference_low"]


def contests_of(instances: list[Instance], comparisons: list[Row]) -> list[list[Contest]]:
    """For each instance, its contests by rising N; for each of its runs, if they do not compare."""
    rows = grouped(comparisons, instance_of)
    result = []
    for instance in instances:
        own = [
            row for run in instance.runs for row in rows.get((run, instance.facts["instance"]), [])
        ]
        entries = [(curve.label, cell) for curve in instance.curves for cell in curve.cells]
        if series := _series(instance, instance.label, entries, own):
            result.append(series)
        elif own:
            for run, part in grouped(entries, lambda entry: run_of(entry[1])).items():
                named = [(cell["policy"], cell) for _, cell in part]
                result.append(_series(instance, tagged(instance.label, run), named, own))
    return list(filter(None, result))


def _series(
    instance: Instance, label: str, entries: list[tuple[str, Row]], rows: list[Row]
) -> list[Contest]:
    """Empty unless every pair of the named cells at each N was compared."""
    series, by_size = [], grouped(rows, lambda row: row["n"])
    entries = sorted(entries, key=lambda entry: (entry[1]["n"], entry[1]["gap_mean"]))
    for n, own in grouped(entries, lambda entry: entry[1]["n"]).items():
        names = {(run_of(cell), cell["policy"]): name for name, cell in own}
        pairs = {}
        for row in by_size.get(n, []):
            policy = names.get((run_of(row), row["policy"]))
            other = names.get((row.get("other_run") or run_of(row), row["other"]))
            if policy and other:
                pairs[policy, other] = row | {"policy": policy, "other": other}
        if len(pairs) < math.comb(len(own), 2):
            return []
        if pairs:
            series.append(Contest(instance, label, n, dict(own), pairs))
    return series


def few(series: Sequence[Contest]) -> list[Contest]:
    """At most `MAX_SIZES`, evenly spread from the smallest N to the largest."""
    places = {round(i * (len(series) - 1) / (MAX_SIZES - 1)) for i in range(MAX_SIZES)}
    return [series[place] for place in sorted(places)]
