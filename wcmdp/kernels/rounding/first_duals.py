"""The first epoch's duals, for many vectors of prices in one call."""

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.kernels import kernel
from wcmdp.kernels.passes import Reach, best_response, copy


@kernel
def first_duals(
    arm: Arm,
    prices: Floats,
    reach: Reach,
    values: Floats,
    reduced_costs: Floats,
    first_values: Floats,
    first_reduced_costs: Floats,
) -> None:
    """Fill `first_values[i]` and `first_reduced_costs[i]` by backward induction at `prices[i]`.

    `values` [epoch, state] and `reduced_costs` [epoch, pair] are scratch space.
    """
    for i in range(len(prices)):
        best_response(arm, arm.rewards, prices[i], reach, values, reduced_costs)
        copy(values[0], first_values[i])
        copy(reduced_costs[0], first_reduced_costs[i])
