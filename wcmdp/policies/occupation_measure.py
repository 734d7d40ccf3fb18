"""The occupation measure policy (Algorithm 3): solve once, then let each arm draw its action.

With y* the root plan and x* its population, in each epoch t:

1. An arm in state s draws a *wish*: action a, with chance μ*[s, a] = y*(t)[s, a] / x*(t)[s].
2. The arms are served in a fresh random order. One whose wish does not fit in what is left of the
   budgets rests, and a later, cheaper wish may still fit.
3. What is left of an exact budget goes to resting arms, at random.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Choice, Memoryless
from wcmdp.kernels.simulation.queue import new_queue, serve_wishes
from wcmdp.limits import MASS
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.bandit import max_active, require_bandit, sample_arms
from wcmdp.policies.queue_law import served_law


@dataclass(frozen=True)
class OccupationMeasure(Memoryless):
    """Each arm draws its action with the root plan's proportions. It never re-solves."""

    def check(self, model: Model) -> None:
        if model.exact.any():
            require_bandit(model, "with an exact budget, occupation_measure", one_cost=True)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        rules = block.rules(epoch)
        chances = wish_chances(block.problem, epoch)
        actions = np.zeros((*counts.shape, block.problem.model.n_actions), dtype=np.int64)
        serve_wishes(rules, chances, counts, block.streams, new_queue(rules, chances), actions)
        if rules.exact.any():
            shortfall = max_active(rules) - actions[:, :, 1].sum(axis=1)
            activated = sample_arms(block.streams, actions[:, :, 0], shortfall)
            actions[:, :, 0] -= activated
            actions[:, :, 1] += activated
        return actions

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        rules = problem.rules(epoch).at_balance(problem.balances)
        law = served_law(rules, wish_chances(problem, epoch), counts)
        return (Choice(chance, actions) for chance, actions in law)


def wish_chances(problem: Problem, epoch: int) -> Floats:
    """The paper's μ*[state, action]; action 0 where the plan has no mass."""
    step = problem.root.plan[epoch - problem.epoch]
    step = np.where(step > MASS, step, 0.0)
    unplanned = ~step.any(axis=1)
    step[unplanned, 0] = 1.0
    return np.asarray(step / step.sum(axis=1, keepdims=True))
