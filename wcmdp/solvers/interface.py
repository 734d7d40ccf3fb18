"""What a solver does. Everything here is in the scaled units of `Arm`."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.kernels.certificate import certified
from wcmdp.kernels.passes import best_response, everywhere
from wcmdp.lp.arm import Arm


class Guide(NamedTuple):
    """An optimal solution from epoch `first` on. Later solves start near it."""

    first: int
    plan: Floats  # [epoch − first, pair]
    prices: Floats  # [epoch − first, resource]

    def tail(self, epoch: int) -> tuple[Floats, Floats]:
        """The plan and the flat prices from `epoch` on."""
        return self.plan[epoch - self.first :], self.prices[epoch - self.first :].flatten()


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
    def solve(self, epoch: int, starts: Floats, depth: int) -> Answers:
        """Certified optima from `starts[start, state]`; of each plan, the first `depth` epochs.

        An answer depends on its epoch and start alone, never on earlier calls.
        """


Maker = Callable[[Arm, Guide | None], Solver]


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
    """Another solver's plan and prices, cleared of wrong signs, if they pass the certificate."""
    plan = np.where(arm.rewards > -np.inf, np.maximum(plan.reshape(arm.rewards.shape), 0.0), 0.0)
    prices = np.where(arm.exact.ravel(), prices, np.maximum(prices, 0.0))
    values, _ = duals(arm, prices)
    passed = certified(arm, start, plan, prices, values[0].copy(), values, np.empty(len(prices)))
    return (plan, prices) if passed else None
