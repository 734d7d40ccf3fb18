"""Rankings of policies that met the same random streams, and so were compared in pairs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pipeline.analysis.estimates import Estimate
from pipeline.analysis.results import Instance, tagged
from pipeline.rows import Row, by_column, grouped, instance_of, run_of
from wcmdp.statistics import rank_policies

MAX_SIZES = 4  # values of N that are shown of a series; their panels make a grid of two by two


@dataclass(frozen=True)
class Ranking:
    """The policies on one instance, at one N. Policies are named by their labels."""

    instance: Instance
    label: str
    n: int
    cells: dict[str, Row]  # by policy, the lowest gap first
    pairs: dict[tuple[str, str], Row]  # rows of comparisons.parquet; each pair is in one order only

    @property
    def lowest(self) -> str:
        """The policy with the lowest estimated gap."""
        return next(iter(self.cells))

    @cached_property
    def behind(self) -> dict[str, list[str]]:
        """For each policy, those that are shown to be better, the lowest gap first."""
        standings = rank_policies(self.pairs.values())
        behind = {}
        for policy in self.cells:
            behind[policy] = [other for other in self.cells if other in standings[policy].behind]
        return behind

    def rank(self, policy: str) -> int:
        """Return 1 plus the number of policies that are shown to be better."""
        return 1 + len(self.behind[policy])

    def gap_difference(self, policy: str, other: str) -> Estimate:
        """Return the gap of `policy` less that of `other`, which is what `other` gains over it."""
        if row := self.pairs.get((policy, other)):
            return Estimate(row["difference"], row["difference_low"], row["difference_high"])
        row = self.pairs[other, policy]
        return Estimate(-row["difference"], -row["difference_high"], -row["difference_low"])


Series = list[Ranking]  # of one instance, by rising N


class _LabelledCell(NamedTuple):
    label: str  # of its policy
    cell: Row


def rankings_of(instances: list[Instance], comparisons: list[Row]) -> list[Series]:
    """Return a series for each instance, or for each of its runs if those were not compared."""
    by_instance = grouped(comparisons, instance_of)
    all_series = []
    for instance in instances:
        rows = [row for key in instance.keys for row in by_instance.get(key, [])]
        labelled = [
            _LabelledCell(curve.label, cell) for curve in instance.curves for cell in curve.cells
        ]
        if series := _series(instance, instance.label, labelled, rows):
            all_series.append(series)
        elif rows:
            all_series += _series_by_run(instance, rows)
    return all_series


def _series_by_run(instance: Instance, comparisons: list[Row]) -> list[Series]:
    """Rank the policies within each run of an instance."""
    all_series = []
    for run, cells in grouped(instance.cells, run_of).items():
        labelled = [_LabelledCell(cell["policy"], cell) for cell in cells]
        if series := _series(instance, tagged(instance.label, run), labelled, comparisons):
            all_series.append(series)
    return all_series


def _series(
    instance: Instance, label: str, labelled: list[_LabelledCell], comparisons: list[Row]
) -> Series:
    """Rank the cells at each N. The series is empty unless all their pairs were compared."""
    comparisons_by_size = by_column(comparisons, "n")
    labelled = sorted(labelled, key=lambda entry: (entry.cell["n"], entry.cell["gap_mean"]))
    series = []
    for n, entries in grouped(labelled, lambda entry: entry.cell["n"]).items():
        pairs = _pairs_among(entries, comparisons_by_size.get(n, []))
        if len(pairs) < math.comb(len(entries), 2):
            return []
        if pairs:
            series.append(Ranking(instance, label, n, dict(entries), pairs))
    return series


def _pairs_among(
    labelled: list[_LabelledCell], comparisons: list[Row]
) -> dict[tuple[str, str], Row]:
    """Pick the comparisons of two of these cells, and name their policies by the labels."""
    labels = {(run_of(cell), cell["policy"]): label for label, cell in labelled}
    pairs = {}
    for row in comparisons:
        other_run = row.get("other_run") or run_of(row)
        policy = labels.get((run_of(row), row["policy"]))
        other = labels.get((other_run, row["other"]))
        if policy and other:
            pairs[policy, other] = row | {"policy": policy, "other": other}
    return pairs


def thinned(series: Series) -> Series:
    """Return at most `MAX_SIZES` rankings, evenly spread from the smallest N to the largest."""
    last = len(series) - 1
    indices = {round(step * last / (MAX_SIZES - 1)) for step in range(MAX_SIZES)}
    return [series[index] for index in sorted(indices)]
