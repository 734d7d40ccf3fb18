"""Rankings of policies that met the same random streams, and so were compared in pairs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pipeline.analysis.estimates import Estimate
from pipeline.analysis.on_target import unpenalised_reward
from pipeline.analysis.results import Instance, tagged
from pipeline.rows import Row, by_column, grouped, instance_of, run_of
from wcmdp.statistics import Standing, rank_policies
from wcmdp.statistics.targets_first import CHANCE, rank_by_chance, rank_targets_first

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
        return min(self.cells, key=lambda policy: self.cells[policy]["gap_mean"])

    @cached_property
    def behind(self) -> dict[str, list[str]]:
        """For each policy, those that are shown to be better, in the order of `cells`."""
        standings = self._standings()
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

    def _standings(self) -> dict[str, Standing]:
        return rank_policies(self.pairs.values())


@dataclass(frozen=True)
class ChanceRanking(Ranking):
    """A ranking where a target has no penalty of its own. Its cells are in the order of rank."""

    @classmethod
    def of(cls, by_gap: Ranking) -> "ChanceRanking":
        standings = rank_targets_first(by_gap.pairs.values())

        def order(policy: str) -> tuple[float, ...]:
            cell = by_gap.cells[policy]
            chance = min(cell["met"][name].always.mean for name in cell["first"])
            return standings[policy].rank, -chance, -unpenalised_reward(cell)

        cells = {policy: by_gap.cells[policy] for policy in sorted(by_gap.cells, key=order)}
        return cls(by_gap.instance, by_gap.label, by_gap.n, cells, by_gap.pairs)

    def chance_rank(self, policy: str) -> int:
        """Return the rank by the chance alone."""
        return rank_by_chance(self.pairs.values())[policy].rank

    def difference(self, criterion: str, policy: str, other: str) -> Estimate:
        """Return the chance, or the reward before penalties, of `policy` less that of `other`."""
        if (policy, other) not in self.pairs:
            return self.difference(criterion, other, policy).subtracted_from(0.0)
        row = self.pairs[policy, other]
        return Estimate(*(row[f"{criterion}_difference{end}"] for end in ("", "_low", "_high")))

    def _standings(self) -> dict[str, Standing]:
        return rank_targets_first(self.pairs.values())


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
            ranking = Ranking(instance, label, n, dict(entries), pairs)
            by_chance = all(row.get(f"{CHANCE}_p_value") is not None for row in pairs.values())
            series.append(ChanceRanking.of(ranking) if by_chance else ranking)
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
