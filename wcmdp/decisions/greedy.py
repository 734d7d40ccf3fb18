"""Spend the budgets turn by turn. The greedy order goes by the gain in this epoch and the next:

    worth[s, a] = rewards(t)[s, a] + Σ_s' P[a, s, s'] · rewards(t + 1)[s', 0]

All arms start at rest. Each change to an action of more worth then has a turn, in the order of its
gain for each unit of added cost, and moves as many arms as fit. A cost is the sum of the shares of
the budgets that it uses. With one resource this is the greedy solution of the knapsack problem.
"""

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
    """Return the actions [replica, state, action] in which all arms rest."""
    actions = np.zeros((len(counts), *rules.allowed.shape), dtype=np.int64)
    actions[:, :, 0] = counts
    return actions


def in_order(states: Ints, old: int | Ints = 0, new: int | Ints = 1) -> Turns:
    """Return a turn for each of `states`, in which any number of arms go from `old` to `new`."""
    turns = np.empty((len(states), 4), dtype=np.int64)
    turns[:, 0] = states
    turns[:, 1] = old
    turns[:, 2] = new
    turns[:, 3] = MAX_ARMS
    return turns


def take_turns(rules: Rules, turns: Turns, counts: Ints) -> Ints:
    """Return the actions [replica, state, action] after these turns, from all arms at rest."""
    actions = resting(rules, counts)
    change_in_order(rules, turns, np.empty(len(rules.limits)), actions)
    return actions


def greedy_turns(problem: Problem, epoch: int) -> Turns:
    """Return this epoch's turns in the greedy order. Take them under the rules of `reserve`."""
    if not problem.model.stationary:
        return _greedy_turns(problem, epoch)
    # Only the last two epochs see the end, so all others share the turns of epoch 0.
    like_epoch = epoch if epoch >= problem.model.horizon - 2 else 0
    return problem.once(("myopic", like_epoch), lambda: _greedy_turns(problem, like_epoch))


def _greedy_turns(problem: Problem, epoch: int) -> Turns:
    allowed = problem.rules(epoch).allowed
    worth, round_off = _worth(problem.model, epoch)
    cost = _budget_shares(problem, epoch)

    # These have the axes [state, old action, new action].
    gain = worth[:, None] - worth[:, :, None]
    added_cost = cost[:, None] - cost[:, :, None]
    is_better = gain > round_off[:, None] + round_off[:, :, None]
    is_better &= allowed[:, None] & allowed[:, :, None]

    gains = gain[is_better]
    added_costs = added_cost[is_better]
    efficiency = np.full(len(gains), np.inf)  # a change that adds no cost comes first
    np.divide(gains, added_costs, out=efficiency, where=added_costs > 0)
    order = np.lexsort((-gains, -efficiency))  # by efficiency, and then by gain
    states, old, new = np.nonzero(is_better)
    turns = [in_order(states, old, new)[order]]

    # What is left of an exact budget goes where it loses least.
    for duty in reserve(problem, epoch).duties:
        states, fillers = np.nonzero(duty.fillers)
        order = np.argsort(-gain[states, 0, fillers], kind="stable")
        turns.append(in_order(states, 0, fillers)[order])
    return np.vstack(turns)


def _worth(model: Model, epoch: int) -> tuple[Floats, Floats]:
    """Return the worth [state, action], and the size of its round-off."""
    data = model.at(epoch)
    is_last = epoch == model.horizon - 1
    next_rewards = np.zeros(model.n_states) if is_last else model.at(epoch + 1).rewards[:, 0]
    shape = data.rewards.shape
    worth = data.rewards + (data.transitions @ next_rewards).reshape(shape)
    magnitude = np.abs(data.rewards) + (data.transitions @ np.abs(next_rewards)).reshape(shape)
    return worth, ROUND_OFF * magnitude


def _budget_shares(problem: Problem, epoch: int) -> Floats:
    """Return the sum of the shares of the budgets that one arm uses, [state, action].

    A budget that carries over counts at its mean over the epochs. One of 0 does not count.
    """
    rules = problem.rules(epoch)
    mean_limits = problem.n * np.atleast_2d(problem.model.budgets).mean(axis=0)
    limits = np.where(problem.model.carry, mean_limits, rules.limits)
    limits = np.where(limits > 0, limits, np.inf)
    return np.asarray((rules.costs / limits[:, None, None]).sum(axis=0))
