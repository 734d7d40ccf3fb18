"""Policies that activate the arms of a restless bandit state by state, in some order."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.kernels.priority import activate_in_order
from wcmdp.limits import MASS, MAX_ARMS
from wcmdp.lp.problem import Problem


class Turns(NamedTuple):
    """At each turn a state fills up to a number of active arms. A state may have several turns."""

    states: Ints
    caps: Ints


class PriorityPolicy(ABC):
    @abstractmethod
    def turns(self, problem: Problem, epoch: int) -> Turns: ...

    def start(self, block: Block) -> Decider:
        return _Decider(self, block.problem)

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        yield Choice(1.0, _Decider(self, problem).act(epoch, counts[None])[0])


@dataclass
class _Decider:
    policy: PriorityPolicy
    problem: Problem

    def act(self, epoch: int, counts: Ints) -> Ints:
        turns = self.policy.turns(self.problem, epoch)
        actions = np.zeros((*counts.shape, 2), dtype=np.int64)
        activate_in_order(self.problem.rules(epoch), *turns, counts, actions)
        return actions


def in_order(states: Ints) -> Turns:
    return Turns(np.array(states, dtype=np.int64), np.full(len(states), MAX_ARMS))


def water_filling(
    problem: Problem, epoch: int, step: Floats, reduced: Floats, price: float
) -> Turns:
    """The states that `step` activates fully, then those it splits, then the rest.

    Split states first get their planned number, then all their arms. Within each class the order
    is the duals' advantage of action 1 for each unit of cost. With a `<=` budget, an arm is
    activated beyond the plan only where acting beats resting once the budget is free.
    """
    rules = problem.rules(epoch)
    advantage, cost = reduced[:, 0] - reduced[:, 1], rules.costs[0, :, 1]
    index = np.divide(advantage, cost, out=np.where(advantage > 0, np.inf, -np.inf), where=cost > 0)
    order = np.argsort(-index, kind="stable")
    resting, active = (step[order] > MASS).T
    gain = advantage + price * cost  # of acting, if the budget were free
    spare = rules.exact[0] | (gain > MASS * abs(price) * cost)[order]
    full, split = order[active & ~resting], order[active & resting]
    rest = [order[active & resting & spare], order[~active & spare]]
    turns = in_order(np.concatenate([full, split, *rest]))
    turns.caps[len(full) : len(full) + len(split)] = problem.n * step[split, 1] + rules.whole
    return turns
