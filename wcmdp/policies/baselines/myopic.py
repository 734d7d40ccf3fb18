"""The myopic policy: spend the budgets where they gain most in this epoch and the next.

    worth[s, a] = rewards(t)[s, a] + Σ_s' P[a, s, s'] · rewards(t + 1)[s', 0]

All arms start at rest. Each change to an action of more worth then has a turn, in the order of its
gain for each unit of added cost, and moves as many arms as fit. A cost is the sum of the shares of
the budgets that it uses. With one resource this is the greedy solution of the knapsack problem.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.kernels.priority import change_in_order
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.baselines.reserve import reserve


@dataclass(frozen=True)
class Myopic:
    """Act on the arms that gain most in this epoch and, at rest, in the next."""

    def start(self, block: Block) -> Decider:
        return _Decider(block.problem)

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        yield Choice(1.0, _Decider(problem).act(epoch, counts[None])[0])


@dataclass
class _Decider:
    problem: Problem

    def act(self, epoch: int, counts: Ints) -> Ints:
        problem, model = self.problem, self.problem.model
        if model.stationary:  # only the last two epochs see the end
            alike = epoch if epoch >= model.horizon - 2 else 0
            turns = problem.once(("myopic", alike), lambda: _turns(problem, alike))
        else:
            turns = _turns(problem, epoch)
        rules = reserve(problem, epoch).rules
        actions = np.zeros((*counts.shape, model.n_actions), dtype=np.int64)
        actions[:, :, 0] = counts
        change_in_order(rules, turns, np.empty(len(rules.limits)), actions)
        return actions


def _worth(model: Model, epoch: int) -> tuple[Floats, Floats]:
    """The worth [state, action], and the size of its round-off."""
    data, last = model.at(epoch), epoch == model.horizon - 1
    ahead = np.zeros(model.n_states) if last else model.at(epoch + 1).rewards[:, 0]
    worth = data.rewards + (data.transitions @ ahead).reshape(data.rewards.shape)
    size = np.abs(data.rewards) + (data.transitions @ np.abs(ahead)).reshape(worth.shape)
    return worth, ROUND_OFF * size


def _turns(problem: Problem, epoch: int) -> Ints:
    """Rows of a state, the action that its arms leave, and the one that they take."""
    rules, (worth, noise) = problem.rules(epoch), _worth(problem.model, epoch)
    limits = np.where(rules.limits > 0, rules.limits, np.inf)
    cost = (rules.costs / limits[:, None, None]).sum(axis=0)
    gain = worth[:, None] - worth[:, :, None]  # [state, old, new]
    better = gain > noise[:, None] + noise[:, :, None]
    better &= rules.allowed[:, None] & rules.allowed[:, :, None]
    changes, gains = np.argwhere(better), gain[better]
    added = (cost[:, None] - cost[:, :, None])[better]
    index = np.divide(gains, added, out=np.full(len(gains), np.inf), where=added > 0)
    turns = [changes[np.lexsort((-gains, -index))]]
    # What is left of an exact budget goes where it loses least.
    for duty in reserve(problem, epoch).duties:
        states, actions = np.nonzero(duty.fillers)
        order = np.argsort(-gain[states, 0, actions], kind="stable")
        turns.append(np.column_stack([states, np.zeros_like(states), actions])[order])
    return np.ascontiguousarray(np.vstack(turns), dtype=np.int64)
