"""Policies that met the same random streams, and so can be compared replica by replica."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from pipeline.report.parts import Row
from pipeline.report.results import Instance, grouped, run_of, tagged
from wcmdp.statistics import rank_policies

MAX_SIZES = 4
Estimate = tuple[float, float, float]  # with the ends of its interval


@dataclass(frozen=True)
class Contest:
    """The policies of one run, on one instance, at one N."""

    instance: Instance
    label: str
    n: int
    cells: dict[str, Row]  # by policy, the lowest gap first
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
    """For each instance and run that compared policies, the contests by rising N."""
    rows = grouped(comparisons, lambda row: (run_of(row), row["instance"], row["n"]))
    result = []
    for instance in instances:
        runs = grouped((cell for curve in instance.curves for cell in curve.cells), run_of)
        for run, cells in runs.items():
            label, series = tagged(instance.label, run if len(runs) > 1 else ""), []
            cells.sort(key=lambda cell: (cell["n"], cell["gap_mean"]))
            for n, own in grouped(cells, lambda cell: cell["n"]).items():
                entrants = {cell["policy"]: cell for cell in own}
                found = rows.get((run, own[0]["instance"], n), [])
                pairs = {(row["policy"], row["other"]): row for row in found}
                if pairs and set(entrants) == set().union(*pairs):
                    series.append(Contest(instance, label, n, entrants, pairs))
            if series:
                result.append(series)
    return result


def few(series: Sequence[Contest]) -> list[Contest]:
    """At most `MAX_SIZES`, evenly spread from the smallest N to the largest."""
    places = {round(i * (len(series) - 1) / (MAX_SIZES - 1)) for i in range(MAX_SIZES)}
    return [series[place] for place in sorted(places)]
