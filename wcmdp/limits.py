"""The tolerances and size limits that modules share, and what it means to fit a budget.

One that belongs to a single algorithm stands at the top of its module. The solvers' tolerances
apply after scaling each resource's largest cost to 1.
"""

from typing import Any

# Tolerances
ROW_SUM = 1e-6  # probabilities this close to summing to 1 are rescaled
PRINTED_SUM = 0.02  # and these on request, as papers print few digits
ROUND_OFF = 1e-13  # relative differences below this are floating-point noise
OVERDRAWN = 1e-12  # a plan's step may be this far below zero, or past a budget
MASS = 1e-11  # a plan's entry below this is zero
CERTIFICATE = 1e-9  # residuals and relative duality gap of an accepted LP solution
RANK = 1e-8  # a row this close to the span of the others is dependent
SNAP = 1e-7  # a number of arms within SNAP + SNAP_PER_ARM · N of an integer is that integer
SNAP_PER_ARM = 1e-12
TRUNCATION = 1e-6  # share of the discounted weight that a default horizon leaves out

# Sizes
MAX_ARMS = 10**9
MAX_REPLICAS = 10**8  # a call of `simulate`, which keeps them in memory
MAX_HORIZON = 10**6
MAX_VARIABLES = 50_000_000  # epochs × states × actions
MAX_COEFFICIENTS = 200_000_000  # non-zeros of an LP written out for HiGHS or PuLP
MAX_MAGNITUDE = 1e100  # of a reward, cost or budget, so that sums of cubes stay finite

# The share by which whole actions may pass a budget, so that 100 × 0.29 buys 29. The stages add up
# costs in different orders, so each margin must be wider than the one before: a stage then accepts
# all that an earlier one can give.
PROPOSED = 0.25e-12  # by a search for candidates, or a running sum over single arms
SPENT = 0.5e-12  # by a policy or a rounding
CHECKED = 1e-12  # by the check of every decision, and so by the exact optimum
COUNTED = 2e-12  # by a bound on how many arms can act


def ceiling(limit: Any, margin: float = SPENT) -> Any:
    """The most that may be used of a limit."""
    return limit * (1 + margin)


def fits(used: Any, limit: Any, exact: Any, margin: float = SPENT) -> Any:
    """Whether a use is within its limit; if that is `exact`, from both sides."""
    return (used - limit <= margin * limit) & ((limit - used) * exact <= margin * limit)
