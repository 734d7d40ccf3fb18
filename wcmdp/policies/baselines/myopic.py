"""The myopic policy: spend the budgets where they gain most in this epoch and the next.

    worth[s, a] = rewards(t)[s, a] + Σ_s' P[a, s, s'] · rewards(t + 1)[s', 0]

All arms start at rest. Each change to an action of more worth then has a turn, in the order of its
gain for each unit of added cost, and moves as many arms as fit. A cost is the sum of the shares of
the budgets that it uses. With one resource this is the greedy solution of the knapsack problem.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.limits import ROUND_OFF
from wcmdp.lp.arm import Rules
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.baselines.reserve import reserve
from wcmdp.policies.priority import PriorityPolicy, Turns, in_order


@dataclass(frozen=True)
class Myopic(PriorityPolicy):
    """Act on the arms that gain most in this epoch and, at rest, in the next."""

    def turns(self, problem: Problem, epoch: int) -> Turns:
        if not problem.model.stationary:
            return _turns(problem, epoch)
        alike = epoch if epoch >= problem.model.horizon - 2 else 0  # only the last two see the end
        return problem.once(("myopic", alike), lambda: _turns(problem, alike))

    def rules(self, problem: Problem, epoch: int) -> Rules:
        return reserve(problem, epoch).rules


def _worth(model: Model, epoch: int) -> tuple[Floats, Floats]:
    """The worth [state, action], and the size of its round-off."""
    data, last = model.at(epoch), epoch == model.horizon - 1
    ahead = np.zeros(model.n_states) if last else model.at(epoch + 1).rewards[:, 0]
    worth = data.rewards + (data.transitions @ ahead).reshape(data.rewards.shape)
    size = np.abs(data.rewards) + (data.transitions @ np.abs(ahead)).reshape(worth.shape)
    return worth, ROUND_OFF * size


def _turns(problem: Problem, epoch: int) -> Turns:
    rules, (worth, noise) = problem.rules(epoch), _worth(problem.model, epoch)
    limits = np.where(rules.limits > 0, rules.limits, np.inf)
    cost = (rules.costs / limits[:, None, None]).sum(axis=0)
    gain = worth[:, None] - worth[:, :, None]  # [state, old, new]
    better = gain > noise[:, None] + noise[:, :, None]
    better &= rules.allowed[:, None] & rules.allowed[:, :, None]
    changes, gains = np.argwhere(better), gain[better]
    added = (cost[:, None] - cost[:, :, None])[better]
    index = np.divide(gains, added, out=np.full(len(gains), np.inf), where=added > 0)
    turns = [in_order(*changes[np.lexsort((-gains, -index))].T)]
    # What is left of an exact budget goes where it loses least.
    for duty in reserve(problem, epoch).duties:
        states, actions = np.nonzero(duty.fillers)
        order = np.argsort(-gain[states, 0, actions], kind="stable")
        turns.append(in_order(states, 0, actions)[order])
    return np.vstack(turns)
