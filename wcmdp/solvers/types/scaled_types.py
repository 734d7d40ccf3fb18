"""Types whose rewards and costs differ by one factor are solved as one.

A roster's types differ so if its weights are its sizes. A type with twice the rewards and twice the
costs of another counts as twice the mass of that one. So once each type's numbers are divided by
its factor, and its mass is multiplied by it, the types are equal.

They are merged state by state, since an uncertain or held arm adds states to its own type alone.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.solvers.interface import Balances, Maker
from wcmdp.solvers.types.equal_types import EqualTypesSolver
from wcmdp.solvers.types.fingerprints import match_states

MOST_DISTINCT = 0.5  # of the states; a merged solve starts cold, so it must be much smaller
ROUND_OFF_BITS = 18  # of a float's 52 are ignored, for the division's round-off; ten digits remain


@dataclass(frozen=True, eq=False)
class ScaledTypesSolver:
    """Solves an arm by way of its `unit_arm`, in which each type is divided by its factor."""

    unit_arm: Arm
    factors: Floats  # [state], that of its type
    originals: Ints  # [state], in the unit arm
    make: Maker  # of the solver for the merged arm

    def solve_one(self, epoch: int, start: Floats, balance: Balances) -> tuple[Floats, Floats]:
        """Return a plan [epoch, pair] and its prices [budget row], for the caller to certify."""
        arm = self.unit_arm.between(epoch).with_balance(balance)
        weighted_start = start * self.factors
        mass = float(weighted_start.sum())  # all is divided by it, as solvers take a mass of 1
        arm = arm._replace(budgets=arm.budgets / mass)
        solver = EqualTypesSolver(arm, None, self.originals, self.make)
        answers = solver.solve(0, (weighted_start / mass)[None], len(arm.rewards))
        plan = answers.plans[0] * (mass / self.factors.repeat(arm.actions))
        return plan, answers.prices[0]


def find_scaled(arm: Arm, bounds: Indices, make: Maker) -> ScaledTypesSolver | None:
    """Return a solver if many types repeat but for a factor, and otherwise None."""
    factors = _largest_cost_of_type(arm, bounds)
    if (factors == factors[0]).all():
        return None
    pair_factors = factors.repeat(arm.actions)
    unit_arm = arm._replace(rewards=arm.rewards / pair_factors, costs=arm.costs / pair_factors)
    originals = match_states(unit_arm, bounds, ROUND_OFF_BITS, MOST_DISTINCT)
    if originals is None:
        return None
    return ScaledTypesSolver(unit_arm, factors, originals, make)


def _largest_cost_of_type(arm: Arm, bounds: Indices) -> Floats:
    """Return, for each state, the largest |cost| in its type; 1 if that type has no costs."""
    by_pair = np.abs(arm.costs).max(axis=(0, 1))
    by_state = by_pair.reshape(arm.states, arm.actions).max(axis=1)
    by_type = np.maximum.reduceat(by_state, bounds[:-1])
    return np.where(by_type > 0, by_type, 1.0).repeat(np.diff(bounds))
