"""The least excess over the targets that any plan has, as a function of the budget.

Let f(b) be that excess on a budget b. It is minus the value of the relaxation without rewards, so
it is convex and piecewise linear, and the prices give its slope. From b = 0, Newton's method

    b ← b − f(b) / f′(b)

therefore never passes the first root of f, and reaches it in a few solves.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Arm, capped
from wcmdp.arrays import Floats
from wcmdp.errors import SolverError
from wcmdp.limits import CERTIFICATE
from wcmdp.solvers import make_solver

MAX_STEPS = 200  # each reaches a new linear piece of f, so only round-off could go on for ever
NO_EXCESS = CERTIFICATE / 10  # of the largest measure, over all epochs; the certificate sees none

# The certificate's tolerance is relative to at least the least reward. Without rewards, and with no
# excess, it would be 0; so this stands in.
NOMINAL_REWARD = 0.01


@dataclass(frozen=True, eq=False)
class Trial:
    """A point on the graph of f."""

    amount: float  # b
    budgets: Floats  # [epoch, resource], the arm's scaled budgets at b
    excess: float  # f(b)


def newton_trials(arm: Arm, start: Floats, direction: Floats, solver: str) -> Iterator[Trial]:
    """Yield the iterates of Newton's method, up to a root of f or to where f is flat.

    At b, the budgets are the arm's plus b · `direction`. The arm's penalties weigh the excesses.
    """
    arm = without_rewards(arm)
    amount = 0.0
    for _ in range(MAX_STEPS):
        budgets = capped(arm.budgets + amount * direction, arm.carried)
        excess, prices = excess_and_prices(arm._replace(budgets=budgets), start, solver)
        yield Trial(amount, budgets, excess)
        rate_of_fall = float((prices * direction).sum())  # −f′(b)
        is_flat = rate_of_fall <= CERTIFICATE * direction.max(initial=0.0)
        if excess <= NO_EXCESS or is_flat:
            return
        amount += excess / rate_of_fall
    raise SolverError(f"the least budget was not reached in {MAX_STEPS} steps; try solver=highs")


def excess_and_prices(
    arm: Arm, start: Floats, solver: str, weights: Floats | None = None
) -> tuple[float, Floats]:
    """Solve the relaxation. Return its plan's total excess, and its prices [epoch, resource].

    The total is weighted by `weights` [epoch, resource], which are by default the penalties.
    """
    if weights is None:
        weights = arm.penalties
    answers = make_solver(solver, arm).solve(0, np.array([start]), len(arm.rewards))
    targets = slice(arm.first_target, None)
    excess = np.maximum(-arm.unused(answers.plans[0]), 0.0)[:, targets]
    total = float((excess * weights[:, targets]).sum())
    return total, answers.prices[0].reshape(arm.budgets.shape)


def without_rewards(arm: Arm) -> Arm:
    """Return the arm whose allowed pairs all earn 0, so that only the penalties count."""
    rewards = np.where(arm.rewards > -np.inf, 0.0, -np.inf)
    return arm._replace(
        rewards=rewards, reward_scale=np.ones(len(rewards)), least_reward=NOMINAL_REWARD
    )
