"""The optimal value, by backward induction on populations.

    V_t(x, B) = max over feasible whole y of  rewards · y − fines(y) + E[V_{t+1}(X′, B′) | y]

B is the balance of what carries over, and the fines are the targets' penalties.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.counting.backup import Backup
from wcmdp.counting.backup_work import check_induction_work
from wcmdp.counting.balances import Grid, grids_of
from wcmdp.counting.lattice import ArmsByType
from wcmdp.counting.stages import Support, make_stages, populations_at
from wcmdp.counting.work import Meter
from wcmdp.lp.problem import Problem
from wcmdp.model.offsets import without_offsets


@dataclass(frozen=True, eq=False)
class BestActions:
    """An optimal policy's actions in one epoch."""

    support: Support
    all_arms: ArmsByType
    grid: Grid
    actions: Ints  # [population's rank, balance's rank, state of the support, action]
    n_states: int  # of the model

    def covers(self, counts: Ints, balances: Floats) -> Bools:
        """Whether each case is one that the model allows for."""
        arms = self.support.arms_by_type(counts[:, self.support.states])
        return np.asarray((arms == self.all_arms).all(axis=1) & self.grid.has(balances))

    def at(self, counts: Ints, balances: Floats) -> Ints:
        """The actions [case, state, action], for cases that it covers."""
        states = self.support.states
        if len(self.actions) > 1:
            ranks = self.support.lattice.ranks(counts[:, states])
        else:  # as in the first epoch, which keeps only the start
            ranks = np.zeros(1, dtype=np.int64)
        actions = np.zeros((len(counts), self.n_states, self.actions.shape[-1]), dtype=np.int64)
        actions[:, states] = self.actions[ranks, self.grid.ranks(balances)]
        return actions


def optimal_value(problem: Problem, meter: Meter) -> float:
    """The expected reward per arm of the best policy."""
    *_, (first_values, _) = _backward_induction(problem, meter)
    _, offsets = without_offsets(problem.model)
    return float(first_values[0, 0] / problem.n + offsets.sum())


def optimal_actions(problem: Problem, meter: Meter) -> list[BestActions]:
    """The best policy's actions, for each epoch from the problem's on."""
    return [best for _, best in _backward_induction(problem, meter)][::-1]


def _backward_induction(problem: Problem, meter: Meter) -> Iterator[tuple[Floats, BestActions]]:
    """From the last epoch to the first: V_t [population, balance] less offsets, and the actions."""
    stages = make_stages(problem, meter)
    grids = grids_of(problem, meter)
    check_induction_work(problem, stages, grids, meter)
    centred, _ = without_offsets(problem.model)
    values = np.zeros((1, 1))
    next_grid = grids[-1]  # nothing follows the last epoch, so any grid will do
    for t in reversed(range(len(stages))):
        epoch = problem.epoch + t
        stage = stages[t]
        rewards = centred.at(epoch).rewards
        backup = Backup(problem, epoch, stage, rewards, grids[t], next_grid, next_values=values)
        optima = [backup.best(counts) for counts in populations_at(problem, stage, epoch)]
        values = np.array([optimum.values for optimum in optima])
        actions = np.array([optimum.actions for optimum in optima])
        del optima  # as large as the two arrays
        yield (
            values,
            BestActions(stage.sources, stage.all_arms, grids[t], actions, centred.n_states),
        )
        next_grid = grids[t]
