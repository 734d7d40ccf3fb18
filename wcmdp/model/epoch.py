"""One epoch of a model, as `Model.at` returns it."""

from dataclasses import dataclass

from scipy import sparse

from wcmdp.arrays import Bools, Floats


@dataclass(frozen=True)
class Epoch:
    """A model's data in one epoch. The last epoch's rewards include the expected terminal one."""

    transitions: sparse.csr_array  # [state · n_actions + action, next]
    rewards: Floats  # [state, action], discounted to epoch 0
    costs: Floats  # [resource, state, action]
    budgets: Floats  # [resource]
    allowed: Bools  # [state, action]
