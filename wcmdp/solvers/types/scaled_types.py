"""Types whose rewards and costs differ by one factor are solved as one.

A roster's types differ so if its weights are its sizes. In units of that factor (`units`), the
types are equal. They are merged state by state, since an uncertain or held arm adds states to its
own type alone.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.solvers.interface import Balances, Maker, Solution
from wcmdp.solvers.types.equal_types import EqualTypesSolver
from wcmdp.solvers.types.fingerprints import match_states
from wcmdp.solvers.types.units import Units, largest_of_type

MOST_DISTINCT = 0.5  # of the states; a merged solve starts cold, so it must be much smaller
ROUND_OFF_BITS = 18  # of a float's 52 are ignored, for the division's round-off; ten digits remain


@dataclass(frozen=True, eq=False)
class ScaledTypesSolver:
    """Solves an arm by merging its equal states, once each type is divided by its factor."""

    units: Units
    originals: Ints  # [state], in those units
    make: Maker  # of the solver for the merged arm

    def solve_one(self, epoch: int, start: Floats, balance: Balances) -> Solution:
        """Return a plan and its prices, for the caller to certify."""
        problem = self.units.problem(epoch, start, balance)
        solver = EqualTypesSolver(problem.arm, None, self.originals, self.make)
        answers = solver.solve(0, problem.start[None], len(problem.arm.rewards))
        return self.units.restored(problem, answers.plans[0], answers.prices[0])


def find_scaled(arm: Arm, bounds: Indices, make: Maker) -> ScaledTypesSolver | None:
    """Return a solver if many types repeat but for a factor, and otherwise None."""
    largest_costs = largest_of_type(arm, bounds, arm.costs)
    factors = np.where(largest_costs > 0, largest_costs, 1.0)
    if (factors == factors[0]).all():
        return None
    units = Units(arm, factors.repeat(np.diff(bounds)))
    originals = match_states(units.arm, bounds, ROUND_OFF_BITS, MOST_DISTINCT)
    return None if originals is None else ScaledTypesSolver(units, originals, make)
