"""`Arm`: the MDP of one arm, with its budgets, as a tuple of arrays that Numba can take.

- A *pair* is a state and an action, numbered state · actions + action.
- A *budget row* is an epoch and a resource, numbered epoch · resources + resource.
- A *layer* is a table that several epochs may share. Costs are stored once for each distinct
  table, and transitions once for each matrix that the model holds. An index says which layer each
  epoch uses.
- A *target* stands among the resources, after those of the model. Its measure is its cost, and its
  level is a budget that may be passed, at a penalty.
- A *balance* is what earlier epochs have left unspent of a resource that carries over.

Costs, budgets and balances are per arm, and *scaled*: each resource is divided by its largest cost.
So no epoch can use more than 1 of any resource, and one tolerance suits them all.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Indices, Ints

_FIELDS_BY_EPOCH = (
    "rewards",
    "offsets",
    "reward_scale",
    "cost_layer",
    "cost_scale",
    "budgets",
    "exact",
    "penalties",
    "layer",
)


class Arm(NamedTuple):
    """The data of the relaxation, but for the start. `pack` makes one from a `Model`."""

    # The rewards, discounted to epoch 0. The last epoch's include the expected terminal reward.
    rewards: Floats  # [epoch, pair]; -inf where forbidden, so that no maximum picks it
    offsets: Floats  # [epoch], a constant that was taken out of all the epoch's rewards
    reward_scale: Floats  # [epoch], the size of the rewards from there on, for tolerances

    # The resources and the targets
    costs: Floats  # [cost layer, resource, pair], scaled
    cost_layer: Indices  # [epoch], which layer of the costs applies
    cost_scale: Floats  # [epoch, resource], what the model's costs and budgets were divided by
    budgets: Floats  # [epoch, resource], scaled
    exact: Bools  # [epoch, resource], whether the budget must be spent in full
    penalties: Floats  # [epoch, resource], for each unit past the budget; infinite but for targets
    carried: Bools  # [resource], whether what is left unspent goes to the next epoch

    # The transitions, in compressed sparse row (CSR) form. Those of a pair are the entries from
    # starts[layer, pair] up to starts[layer, pair + 1].
    layer: Indices  # [epoch], which layer of the transitions applies
    starts: Indices  # [layer, pair + 1]
    next_states: Indices  # [entry]
    chances: Floats  # [entry]

    # The same transitions in full, where dense loops are faster; otherwise these have no layers
    dense: Floats  # [layer, pair, next state]
    dense_by_next: Floats  # [layer, next state, pair]

    every_state: Indices  # 0, 1, 2, …, for kernels, which cannot allocate it
    least_reward: float  # the smallest |reward| that is not zero; 0 if all are
    states: int  # how many there are
    actions: int  # how many there are
    first_target: int  # its index among the resources, which is the model's number of resources
    plain: bool  # whether there is neither carry nor a target

    def between(self, first: int, end: int | None = None) -> "Arm":
        """Return the arm for the epochs first, …, end − 1. Its arrays are views of these."""
        sliced = {name: getattr(self, name)[first:end] for name in _FIELDS_BY_EPOCH}
        return self._replace(**sliced)

    def with_balance(self, balance: Floats | None) -> "Arm":
        """Return the arm with a balance [resource], if any, added to its first epoch's budgets."""
        if balance is None:
            return self
        return self._replace(budgets=np.vstack([self.budgets[0] + balance, self.budgets[1:]]))

    def handed_on(self, epoch: int, balances: Floats, steps: Floats) -> Floats:
        """Return the next epoch's balances [start, resource], for several populations at once.

        Each begins `epoch` with its row of `balances`, gets the budgets, and pays for its row of
        `steps` [start, pair], the shares of its arms. It keeps what remains of carried resources.
        """
        costs = self.costs[self.cost_layer[epoch]]
        spent = np.einsum("rp,jp->rj", steps.reshape(len(steps), -1), costs)
        unspent = balances + self.budgets[epoch] - spent
        return np.where(self.carried, np.maximum(unspent, 0.0), 0.0)

    def carrying_rows(self) -> Ints:
        """Return the budget rows of the carried resources, in every epoch but the last."""
        epochs_with_a_successor = len(self.budgets) - 1
        return np.flatnonzero(np.tile(self.carried, epochs_with_a_successor))

    def unused(self, plan: Floats) -> Floats:
        """Return each budget less what a plan [epoch, pair] uses of it, as [epoch, resource].

        Balances are not counted, so an entry is negative where the plan draws on one, or misses a
        target. The plan may stop before the last epoch.
        """
        use = np.empty((len(plan), len(self.carried)))
        for epoch, step in enumerate(plan):
            costs = self.costs[self.cost_layer[epoch]]
            use[epoch] = (costs * step.ravel()).sum(axis=1)
        return self.budgets[: len(plan)] - use

    def matrix(self, layer: int) -> sparse.csr_array:
        """Return a layer's transitions as a SciPy matrix [pair, next state]."""
        starts = self.starts[layer].astype(np.int64)
        entries = slice(starts[0], starts[-1])
        return sparse.csr_array(
            (self.chances[entries], self.next_states[entries], starts - starts[0]),
            shape=(len(starts) - 1, self.states),
        )


def capped(budgets: Floats, carried: Bools) -> Floats:
    """Lower the scaled budgets [epoch, resource] that are far more than could ever be spent.

    A huge slack would cost the solvers digits. An epoch can use at most 1, and a carried budget can
    be spread over all epochs. Each cap is 1 more than that, so that a capped budget never binds.
    """
    epochs = len(budgets)
    most_usable = np.where(carried, epochs, 1)
    return np.minimum(budgets, most_usable + 1.0)


def worth_of_slack(arm: Arm, prices: Floats) -> Floats:
    """Return what an unspent unit of each budget loses, at these prices [..., epoch, resource].

    That is its price. But a carried unit is still there in the next epoch, so it loses only the
    fall in its price.
    """
    if arm.plain:
        return prices
    loss = prices.copy()
    next_prices = prices[..., 1:, :]
    loss[..., :-1, :] -= next_prices * arm.carried
    return loss
