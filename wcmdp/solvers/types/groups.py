"""What groups of types use when each type responds best to the same prices."""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels.types.one_type import new_scratch
from wcmdp.kernels.types.responses import Probe, Response, respond


class GroupResponses:
    """The types begin at `bounds`, and each of `groups` lists some of them."""

    def __init__(self, arm: Arm, bounds: Indices, groups: list[Ints], start: Floats) -> None:
        epochs = len(arm.rewards)
        rows = arm.budgets.size
        self.n_groups = len(groups)
        self._arm = arm
        self._bounds = bounds
        self._groups = groups
        self._start = np.array(start)  # a read-only array would compile the kernel again
        self._scratch = new_scratch(arm, bounds)
        # No noise is added, and no node counts as near a tie. So only the use is of interest.
        self._probe = Probe(
            prices=np.zeros(rows),
            amplitude=np.zeros(rows),
            noise=np.zeros(len(bounds) + rows),
            width=np.zeros(epochs),
            sample_spacing=np.zeros(epochs),
        )
        self._response = Response(
            policy=np.empty((epochs, arm.states), dtype=np.uint32),
            margins=np.empty((epochs, len(bounds) - 1)),
            use=np.zeros(rows),
            curvature=np.zeros((rows, 1)),
            drift_rhs=np.zeros(rows),
            near_nodes=np.zeros(epochs, dtype=np.int64),
            near_mass=np.zeros(epochs),
            unsampled_mass=np.zeros(epochs),
        )

    def use_at(self, prices: Floats) -> Floats:
        """Return the use [group, epoch, resource] at the prices [epoch, resource]."""
        probe = self._probe._replace(prices=prices.flatten())
        uses = np.zeros((self.n_groups, prices.size))
        for types, use in zip(self._groups, uses, strict=True):
            response = self._response._replace(use=use)
            respond(self._arm, self._bounds, types, self._start, probe, self._scratch, response)
        return uses.reshape(-1, *prices.shape)
