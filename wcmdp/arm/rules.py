"""`Rules`: what the whole actions of N arms must respect in one epoch.

Unlike those of an `Arm`, these numbers are in the model's units, and the limits are for all N arms.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints

_NO_REPLICA_LIMITS = np.empty((0, 0))  # not None, which would compile each kernel a second time


class Rules(NamedTuple):
    """The allowed actions, their costs, and how much of each resource may be spent.

    All replicas of a block have the same `limits`, unless they have carried balances over. Then
    `replica_limits` has a row for each replica, and takes the place of `limits`.
    """

    allowed: Bools  # [state, action]
    costs: Floats  # [resource, state, action]
    limits: Floats  # [resource], N × budgets
    exact: Bools  # [resource], whether the limit must be spent in full
    snap: float  # a number of arms this close to an integer counts as that integer
    replica_limits: Floats = _NO_REPLICA_LIMITS  # [replica, resource], `limits` plus its balance

    @property
    def available(self) -> Floats:
        """The limits [replica, resource] that apply; just one row if all replicas share it."""
        return self.replica_limits if len(self.replica_limits) else self.limits[None]

    def with_balances(self, balances: Floats) -> "Rules":
        """Return the rules for replicas that may also spend these balances [replica, resource].

        If `balances` has fewer columns than there are resources, it is for the first ones.
        """
        if not balances.any():
            return self
        replicas, resources = balances.shape
        replica_limits = np.tile(self.limits, (replicas, 1))
        replica_limits[:, :resources] += balances
        return self._replace(replica_limits=replica_limits)

    def at_balance(self, balance: Floats) -> "Rules":
        """Return the rules for one population, with its balance [resource] added to `limits`."""
        return self.with_balances(balance[None]).of(0)

    def among(self, replicas: Ints | Bools | slice) -> "Rules":
        """Return the rules for some of the replicas."""
        if not len(self.replica_limits):
            return self
        return self._replace(replica_limits=self.replica_limits[replicas])

    def of(self, replica: int | np.integer) -> "Rules":
        """Return the rules for one replica, with what it may spend in `limits`."""
        if not len(self.replica_limits):
            return self
        return Rules(self.allowed, self.costs, self.replica_limits[replica], self.exact, self.snap)
