"""What a solver does. Everything here is in the scaled units of `Arm`.

A *start* is a population to solve from, as shares [state]. A *budget row* is epoch · resources +
resource.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.passes import Reach, best_response, everywhere
from wcmdp.solvers.prices import feasible

Balances = Floats | None  # [start, resource], added to the first budgets; None if nothing carries


class Solution(NamedTuple):
    """A primal and a dual solution of the relaxation, from one start."""

    plan: Floats  # [epoch, pair]
    prices: Floats  # [budget row]


class BestResponse(NamedTuple):
    """The rest of a dual solution: what backward induction gives at its prices."""

    values: Floats  # [epoch, state]
    reduced: Floats  # [epoch, pair], what a pair loses against the best of its state


class Guide(NamedTuple):
    """An optimal solution from epoch `first` on. Later solves start near it."""

    first: int
    plan: Floats  # [epoch − first, pair]
    prices: Floats  # [epoch − first, resource]

    def tail(self, epoch: int) -> Solution:
        """Return the plan and the prices from `epoch` on."""
        elapsed = epoch - self.first
        return Solution(self.plan[elapsed:], self.prices[elapsed:].flatten())

    def shares(self, arm: Arm, epoch: int) -> Floats:
        """Return the population [state] that its plan has in `epoch`."""
        step = self.plan[epoch - self.first]
        return step.reshape(arm.states, arm.actions).sum(axis=1)

    def balance(self, arm: Arm, epoch: int) -> Floats | None:
        """Return what its plan has in hand as `epoch` begins, or None if nothing carries over."""
        if not arm.carried.any():
            return None
        unused = arm.between(self.first).unused(self.plan[: epoch - self.first])
        return np.asarray(np.maximum(unused.sum(axis=0), 0.0) * arm.carried)


class Answers(NamedTuple):
    """The solutions from several starts.

    With a guide, the plans and the prices may each stop short. The guide's then follow.
    """

    plans: Floats  # [start, epoch, pair]
    prices: Floats  # [start, budget row]
    handed_over: Bools  # [start], whether another solver stood in for the one asked for

    def put(self, start: int, solution: Solution) -> None:
        """Write one start's solution, with as many epochs of its plan as there is room for."""
        self.plans[start] = solution.plan[: self.plans.shape[1]]
        self.prices[start] = solution.prices

    def completed(self, guide: Guide | None, epoch: int, depth: int) -> "Answers":
        """Return the answers with `depth` epochs of each plan, and all of the prices."""
        if guide is None:
            return self
        tail = guide.tail(epoch)
        return self._replace(
            plans=continued(self.plans, tail.plan, depth),
            prices=continued(self.prices, tail.prices, len(tail.prices)),
        )


class Solver(Protocol):
    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """Certified optima from `starts[start, state]`; of each plan, the first `depth` epochs.

        An answer depends on its epoch, start and balance alone, never on earlier calls.
        """


Maker = Callable[[Arm, Guide | None], Solver]


def among(balances: Balances, starts: int | slice | Ints | Bools) -> Balances:
    """Return `balances[starts]`, or None if there are no balances."""
    return None if balances is None else balances[starts]


def cases(arm: Arm, starts: Floats, balances: Balances) -> Iterator[tuple[int, Arm, Floats]]:
    """Yield each start's number, the arm with that start's balance, and the start."""
    for i, start in enumerate(starts):
        yield i, arm.with_balance(among(balances, i)), start


def empty_answers(arm: Arm, starts: int, depth: int) -> Answers:
    """Allocate the answers for so many starts. None is marked as handed over."""
    return Answers(
        plans=np.empty((starts, depth, arm.rewards.shape[1])),
        prices=np.empty((starts, arm.budgets.size)),
        handed_over=np.zeros(starts, dtype=bool),
    )


def continued(heads: Floats, guide: Floats, length: int) -> Floats:
    """Return each of `heads[start]`, followed by the guide's entries up to this length."""
    rest = guide[heads.shape[1] : length]
    if not len(rest):
        return heads
    rest_by_start = np.broadcast_to(rest, (len(heads), *rest.shape))
    return np.concatenate([heads, rest_by_start], axis=1)


def duals(
    arm: Arm, prices: Floats, rewards: Floats | None = None, reach: Reach | None = None
) -> BestResponse:
    """Return the best response to `prices[budget row]` at every state.

    `rewards[epoch, pair]` stand in for the arm's. `reach` is `everywhere(arm)`, if that is known.
    """
    if rewards is None:
        rewards = arm.rewards
    values = np.zeros((len(arm.rewards), arm.states))
    reduced = np.empty(arm.rewards.shape)
    best_response(arm, rewards, prices, reach or everywhere(arm), values, reduced)
    return BestResponse(values, reduced)


def proven(arm: Arm, start: Floats, plan: Floats, prices: Floats) -> Solution | None:
    """Return a solver's plan and prices, cleared of round-off, if they pass the certificate."""
    allowed = arm.rewards > -np.inf
    plan = np.where(allowed, np.maximum(plan.reshape(arm.rewards.shape), 0.0), 0.0)
    prices = feasible(arm, prices)
    values = duals(arm, prices).values
    first_values = values[0].copy()  # the certificate takes `values` for its scratch space
    if not certified(arm, start, plan, prices, first_values, values, np.empty(len(prices))):
        return None
    return Solution(plan, prices)
