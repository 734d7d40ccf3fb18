"""Cells as functions of the swept parameters, pooled over seeds.

A point is the mean over the instances that `model.seed` draws, each first averaged over the other
seeds. Its interval is for those very instances. Cells with the same N and `seed` share their
streams and may err together, so their errors are added in full; those of different `seed`s are
independent, and are added in quadrature.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.analysis.estimates import Estimate, average
from pipeline.analysis.metrics import metric_names
from pipeline.analysis.on_target import OnTarget, cell_key
from pipeline.analysis.swept import Parameter
from pipeline.rows import Row, grouped
from pipeline.setup.varied import identity
from wcmdp.statistics import Moments, mean_interval, spread


@dataclass(frozen=True)
class SweptCell:
    """A cell, with the values that the swept parameters have in it."""

    cell: Row
    values: dict[Parameter, object]
    seed: int  # its run's `seed`, which sets the random streams

    @property
    def policy(self) -> str:
        return self.cell["policy"]

    @property
    def n(self) -> int:
        return self.cell["n"]

    @property
    def model_seed(self) -> str:
        """A key that tells which of the model's random instances the cell is of."""
        return self.key(*(parameter for parameter in self.values if parameter.is_model_seed))

    def key(self, *parameters: Parameter) -> str:
        """Return its values of these parameters as text, since lists cannot be keys of a dict."""
        return identity([self.values.get(parameter) for parameter in parameters])

    def depends_on(self, parameter: Parameter) -> bool:
        """Tell whether the parameter can move the cell, as another policy's setting cannot."""
        return parameter.policy in (None, self.policy)


class InstanceMeans(NamedTuple):
    """The bound and the gap of one instance, as means over the values of `seed`."""

    bound: float
    gap: float


@dataclass(frozen=True)
class Point:
    """One policy at one N and one value of each parameter, pooled over the seeds."""

    bound: float
    gap: Estimate
    instances: dict[str, InstanceMeans]  # by `SweptCell.model_seed`
    # By model seed and seed. Only runs that draw a truth for each replica have them.
    replica_rewards: dict[tuple[str, int], np.ndarray]
    met: dict[str, OnTarget]  # by target; the worst epoch is each cell's own, and is not named
    metrics: dict[str, Estimate]

    @property
    def reward(self) -> Estimate:
        """The bound less the gap, which has the mean of the raw reward and less noise."""
        reward = self.gap.subtracted_from(self.bound)
        if not self.replica_rewards:
            return reward
        # The bound is then a mean over the drawn truths, with an error of its own.
        mean, low, high = average([_mean_of(rewards) for rewards in self.replica_rewards.values()])
        return Estimate(reward.mean, reward.mean + low - mean, reward.mean + high - mean)

    @property
    def instance_bounds(self) -> list[float]:
        return [means.bound for means in self.instances.values()]

    @property
    def instance_gaps(self) -> list[float]:
        return [means.gap for means in self.instances.values()]


def _mean_of(values: np.ndarray) -> Estimate:
    moments = Moments.of(values)
    if moments.count < 2:
        return Estimate(moments.mean, -math.inf, math.inf)
    return Estimate(moments.mean, *mean_interval(moments))


def points_along(cells: list[SweptCell], parameter: Parameter) -> dict[str, Point]:
    """Pool one policy's cells at each value of a parameter. The keys are `SweptCell.key`'s."""
    by_value = grouped(cells, lambda swept: swept.key(parameter))
    return {key: pool(members) for key, members in by_value.items()}


def pool(cells: list[SweptCell]) -> Point:
    """Pool cells of one policy at one N that differ in their seeds alone."""
    metrics = _pooled_metrics(cells)
    cells = _without_repeats(cells)
    instances = {}
    for model_seed, members in grouped(cells, lambda swept: swept.model_seed).items():
        instances[model_seed] = InstanceMeans(
            bound=fmean(swept.cell["bound"] for swept in members),
            gap=fmean(swept.cell["gap_mean"] for swept in members),
        )
    bound = fmean(means.bound for means in instances.values())
    gap = fmean(means.gap for means in instances.values())
    gap_low = max(gap - _pooled_error(cells, _error_below), 0.0)
    gap_high = gap + _pooled_error(cells, _error_above)
    replica_rewards = {
        (swept.model_seed, swept.seed): swept.cell["replica_rewards"]
        for swept in cells
        if "replica_rewards" in swept.cell
    }
    estimate = Estimate(gap, gap_low, gap_high)
    return Point(bound, estimate, instances, replica_rewards, _pooled_chances(cells), metrics)


def _without_repeats(cells: list[SweptCell]) -> list[SweptCell]:
    """Of cells with the same seeds, which several jobs ran, keep the one with the most replicas."""
    by_seeds = {}
    for swept in sorted(cells, key=lambda swept: swept.cell["replicas"]):
        seeds = [p for p in swept.values if p.is_seed and swept.depends_on(p)]
        by_seeds[swept.key(*seeds)] = swept
    return list(by_seeds.values())


def _pooled_error(cells: list[SweptCell], error_of: Callable[[Row], float]) -> float:
    """Return the distance from the pooled gap to one end of its interval, from the cells' own."""
    by_instance = grouped(cells, lambda swept: swept.model_seed)
    errors_by_seed = []
    for members in grouped(cells, lambda swept: swept.seed).values():
        errors = [error_of(swept.cell) / len(by_instance[swept.model_seed]) for swept in members]
        errors_by_seed.append(sum(errors))
    return math.hypot(*errors_by_seed) / len(by_instance)


def _error_above(cell: Row) -> float:
    return float(cell["gap_high"] - cell["gap_mean"])


def _error_below(cell: Row) -> float:
    below = float(cell["gap_mean"] - cell["gap_low"])
    if cell["gap_low"] > 0:
        return below
    # An interval that was cut at 0 understates the error, so its other side stands in.
    return max(below, _error_above(cell))


def _pooled_chances(cells: list[SweptCell]) -> dict[str, OnTarget]:
    """Average the chances of meeting each target that all the cells have."""
    chances = [swept.cell.get("met", {}) for swept in cells]
    pooled = {}
    for target in chances[0]:
        if all(target in met for met in chances):
            always = [met[target].always for met in chances]
            at_worst = fmean(met[target].at_worst for met in chances)
            pooled[target] = OnTarget(average(always) if all(always) else None, at_worst, None)
    return pooled


def _pooled_metrics(cells: list[SweptCell]) -> dict[str, Estimate]:
    """Average each metric that was measured with all the seeds, in whichever of the jobs."""
    pooled = {}
    for name in metric_names(swept.cell for swept in cells):
        measured = _without_repeats([s for s in cells if name in s.cell.get("metrics", {})])
        if len(measured) == len(_without_repeats(cells)):
            by_instance = grouped(measured, lambda swept: swept.model_seed).values()
            estimates = [[s.cell["metrics"][name] for s in members] for members in by_instance]
            pooled[name] = average([average(by_seed) for by_seed in estimates])
    return pooled


def reward_slope(start: Point, end: Point, step: float) -> Estimate:
    """Return the slope of the reward between two points whose parameter differs by `step`."""
    if start.replica_rewards or end.replica_rewards:
        low, high = _spread_of_differences(start, end)
    else:  # the two points share their streams, so their errors are added in full
        low = end.reward.low - start.reward.high
        high = end.reward.high - start.reward.low
    return Estimate(end.reward.mean - start.reward.mean, low, high).over(step)


def _spread_of_differences(start: Point, end: Point) -> tuple[float, float]:
    """Return the middle 95% of the replicas' own differences in reward, from start to end.

    A replica meets the same true model at both points, so this holds what the log leaves unknown.
    """
    differences = []
    for seeds, at_start in start.replica_rewards.items():
        if seeds in end.replica_rewards:
            at_end = end.replica_rewards[seeds]
            shared = min(len(at_start), len(at_end))
            differences.append(at_end[:shared] - at_start[:shared])
    low, high = spread(differences)
    if low is None or high is None:  # too few replicas
        return -math.inf, math.inf
    return low, high


def with_replica_rewards(summary: list[Row], replicas: pa.Table) -> list[Row]:
    """Give each cell that has rows in `replicas` its `replica_rewards`: the bound less each gap."""
    keys = [key for key in ("run", "instance", "policy", "n") if key in replicas.column_names]
    rewards = pc.subtract(replicas["bound"], replicas["gap"])
    replicas = replicas.select(keys).append_column("estimate", rewards)
    # Threads would not keep the replicas in order.
    lists = replicas.group_by(keys, use_threads=False).aggregate([("estimate", "list")])
    by_cell = {cell_key(row): row["estimate_list"] for row in lists.to_pylist()}
    cells = []
    for cell in summary:
        if cell_rewards := by_cell.get(cell_key(cell)):
            cell = cell | {"replica_rewards": np.array(cell_rewards[: cell["replicas"]])}
        cells.append(cell)
    return cells
