"""The work of a backward induction, from the sizes of the arrays that its backups would make."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.backup import most_acting, widest_rules
from wcmdp.counting.balances import Grid
from wcmdp.counting.stages import Stage, populations_at
from wcmdp.counting.work import CALL_WORK, MAX_ENTRIES, PRODUCT_SPEED, Meter
from wcmdp.lp.problem import Problem


class _EpochWork(NamedTuple):
    backups: float  # of all the populations, for one balance
    laws: float  # of the splits' laws, which like epochs share
    largest_array: float  # its entries, for one balance


def check_induction_work(
    problem: Problem, stages: list[Stage], grids: list[Grid], meter: Meter
) -> None:
    """Refuse an induction that would be too large, before any of it is done."""
    backup_work: dict[Hashable, float] = {}  # for each distinct epoch
    total = 0.0
    for t, stage in enumerate(stages):
        epoch = problem.epoch + t
        rules = widest_rules(problem, epoch, grids[t])
        n_balances = max(grid.size for grid in grids[t : t + 2])
        key = (stage, t == 0, rules.costs.tobytes(), rules.limits.tobytes())
        if key not in backup_work:
            populations = populations_at(problem, stage, epoch)
            work = _epoch_work(stage, rules, populations)
            backup_work[key] = work.backups
            total += work.laws
            meter.check(entries=n_balances * max(work.largest_array, populations.size))
        total += n_balances * backup_work[key]
        meter.check(total)


def _epoch_work(stage: Stage, rules: Rules, populations: Ints) -> _EpochWork:
    """Follow `Backup.best` state by state, for all `populations[population, source]` at once."""
    n_resources = len(rules.limits)
    law_work = 0.0
    largest_array = 0.0
    # These arrays, and those in the loop, have a row for each population.
    work = np.zeros(len(populations))
    n_combinations = np.ones(len(populations))
    other_arms = np.tile(stage.all_arms, (len(populations), 1))
    for source, state in enumerate(stage.sources.states):
        arm_type = stage.sources.types[source]
        boxes = stage.destinations.lattice.boxes[arm_type]
        n_actions = int(rules.allowed[state].sum())
        arms = populations[:, source]
        may_act = np.minimum(arms, most_acting(rules, state))
        other_arms[:, arm_type] -= arms

        n_splits = lattice.counts(may_act, n_actions)
        n_landings = lattice.counts(arms, boxes)
        n_other_landings = stage.destinations.lattice.sizes(other_arms)
        n_gathered = n_combinations * n_other_landings * n_landings
        n_means = n_combinations * n_other_landings * n_splits
        n_combinations = n_combinations * n_splits
        largest_array = max(
            largest_array,
            n_gathered.max(),
            n_means.max(),
            (n_splits * n_landings).max(),  # the laws
            n_combinations.max() * n_resources,  # the use
            n_splits.max() * n_actions,
        )
        if largest_array > MAX_ENTRIES:  # going on could overflow
            break
        work += (arms > 0) * (CALL_WORK + n_gathered * (1 + n_splits / PRODUCT_SPEED) + n_means)
        if stage.transitions is not None:
            law_work += _law_work(arms, may_act, n_splits, n_actions, boxes)
    work += n_combinations * (
        1 + 2 * n_resources
    )  # to add up the rewards and use, and test the use
    return _EpochWork(float(work.sum()), law_work, largest_array)


def _law_work(arms: Ints, may_act: Ints, n_splits: Floats, n_actions: int, boxes: int) -> float:
    """The work of one state's laws. In a typical split, half of the arms that may act do so."""
    _, distinct = np.unique(arms, return_index=True)
    acting = may_act[distinct] // 2
    n_products = lattice.counts(acting, boxes) * lattice.counts(arms[distinct] - acting, boxes)
    return float(n_splits[distinct] @ (n_actions * CALL_WORK + n_products * (boxes + 1)))
