"""Spend the budgets turn by turn. The greedy order goes by the gain in this epoch and the next:

    worth[s, a] = rewards(t)[s, a] + Σ_s' P[a, s, s'] · rewards(t + 1)[s', 0]

All arms start at rest. Each change to an action of more worth then has a turn, in the order of its
gain for each unit of added cost, and moves as many arms as fit. A cost is the sum of the shares of
the budgets that it uses. With one resource this is the greedy solution of the knapsack problem.
"""

from typing import Any

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.reserve import reserve
from wcmdp.kernels.simulation.priority import change_in_order
from wcmdp.limits import MAX_ARMS, ROUND_OFF
from wcmdp.lp.problem import Problem
from wcmdp.model import Model

Turns = Ints  # rows of a state, the action that its arms leave, the one that they take, and a cap


def resting(rules: Rules, counts: Ints) -> Ints:
    actions = np.zeros((len(counts), *rules.allowed.shape), dtype=np.int64)
    actions[:, :, 0] = counts
    return actions


def in_order(states: Ints, old: Any = 0, new: Any = 1) -> Turns:
    turns = np.full((len(states), 4), MAX_ARMS)
    turns[:, 0], turns[:, 1], turns[:, 2] = states, old, new
    return turns


def take_turns(rules: Rules, turns: Turns, counts: Ints) -> Ints:
    actions = resting(rules, counts)
    change_in_order(rules, turns, np.empty(len(rules.limits)), actions)
    return actions


def greedy_turns(problem: Problem, epoch: int) -> Turns:
    """They are to be taken under the rules of `reserve`."""
    if not problem.model.stationary:
        return _turns(problem, epoch)
    alike = epoch if epoch >= problem.model.horizon - 2 else 0  # only the last two see the end
    return problem.once(("myopic", alike), lambda: _turns(problem, alike))


def _worth(model: Model, epoch: int) -> tuple[Floats, Floats]:
    """The worth [state, action], and the size of its round-off."""
    data, last = model.at(epoch), epoch == model.horizon - 1
    ahead = np.zeros(model.n_states) if last else model.at(epoch + 1).rewards[:, 0]
    worth = data.rewards + (data.transitions @ ahead).reshape(data.rewards.shape)
    size = np.abs(data.rewards) + (data.transitions @ np.abs(ahead)).reshape(worth.shape)
    return worth, ROUND_OFF * size


def _turns(problem: Problem, epoch: int) -> Turns:
    rules, (worth, noise) = problem.rules(epoch), _worth(problem.model, epoch)
    usual = problem.n * np.atleast_2d(problem.model.budgets).mean(axis=0)
    limits = np.where(problem.model.carry, usual, rules.limits)
    limits = np.where(limits > 0, limits, np.inf)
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
