"""What a solver does. Everything here is in the scaled units of `Arm`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.passes import best_response, everywhere
from wcmdp.solvers.prices import feasible

Balances = Floats | None  # [start, resource], added to the first budgets; None if nothing carries


class Guide(NamedTuple):
    """An optimal solution from epoch `first` on. Later solves start near it."""

    first: int
    plan: Floats  # [epoch − first, pair]
    prices: Floats  # [epoch − first, resource]

    def tail(self, epoch: int) -> tuple[Floats, Floats]:
        """The plan and the flat prices from `epoch` on."""
        return self.plan[epoch - self.first :], self.prices[epoch - self.first :].flatten()

    def balance(self, arm: Arm, epoch: int) -> Floats | None:
        """What its plan has in hand as `epoch` begins; None if nothing carries over."""
        if not arm.carried.any():
            return None
        unused = arm.between(self.first).unused(self.plan[: epoch - self.first])
        return np.asarray(np.maximum(unused.sum(axis=0), 0.0) * arm.carried)


class Answers(NamedTuple):
    """With a guide, the plans and the prices may each stop short. The guide's then follow."""

    plans: Floats  # [start, epoch, pair]
    prices: Floats  # [start, epoch · resource]
    handed_over: Bools  # [start], whether another solver stood in for the one asked for

    def completed(self, guide: Guide | None, epoch: int, depth: int) -> "Answers":
        """With `depth` epochs of each plan, and all of the prices."""
        if guide is None:
            return self
        plan, prices = guide.tail(epoch)
        return self._replace(
            plans=continued(self.plans, plan, depth),
            prices=continued(self.prices, prices, len(prices)),
        )


class Solver(Protocol):
    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """Certified optima from `starts[start, state]`; of each plan, the first `depth` epochs.

        An answer depends on its epoch, start and balance alone, never on earlier calls.
        """


Maker = Callable[[Arm, Guide | None], Solver]


def among(balances: Balances, starts: Any) -> Balances:
    return None if balances is None else balances[starts]


def cases(arm: Arm, starts: Floats, balances: Balances) -> Iterator[tuple[int, Arm, Floats]]:
    """Each start's number, the arm with its balance, and the start."""
    return ((i, arm.with_balance(among(balances, i)), start) for i, start in enumerate(starts))


def empty_answers(arm: Arm, starts: int, depth: int) -> Answers:
    plans = np.empty((starts, depth, arm.rewards.shape[1]))
    return Answers(plans, np.empty((starts, arm.budgets.size)), np.zeros(starts, dtype=bool))


def continued(heads: Floats, guide: Floats, length: int) -> Floats:
    """Each of `heads[start]`, followed by the guide's entries until it has at least this length."""
    if not len(rest := guide[heads.shape[1] : length]):
        return heads
    return np.concatenate([heads, np.broadcast_to(rest, (len(heads), *rest.shape))], axis=1)


def duals(arm: Arm, prices: Floats, rewards: Floats | None = None) -> tuple[Floats, Floats]:
    """The values [epoch, state] and reduced costs [epoch, pair] at these prices, at every state."""
    values, reduced = np.zeros((len(arm.rewards), arm.states)), np.empty(arm.rewards.shape)
    rewards = arm.rewards if rewards is None else rewards
    best_response(arm, rewards, prices, everywhere(arm), values, reduced)
    return values, reduced


def proven(arm: Arm, start: Floats, plan: Floats, prices: Floats) -> tuple[Floats, Floats] | None:
    """Another solver's plan and prices, cleared of round-off, if they pass the certificate."""
    plan = np.where(arm.rewards > -np.inf, np.maximum(plan.reshape(arm.rewards.shape), 0.0), 0.0)
    prices = feasible(arm, prices)
    values, _ = duals(arm, prices)
    passed = certified(arm, start, plan, prices, values[0].copy(), values, np.empty(len(prices)))
    return (plan, prices) if passed else None
