"""Arms of which nothing is known but their rewards: a test bed for learning."""

import numpy as np

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_VARIABLES
from wcmdp.model import Model


def uniform_rows(
    types: int = 4, states: int = 2, horizon: int = 60, budget: float = 0.25, seed: int = 0
) -> Model:
    """A restless bandit whose seed draws nothing but the rows, each uniformly on its simplex.

    That is the law that a `Learner` takes for its prior. The rewards rise evenly from 0 in the
    first state to 1 in the last, and the arms start evenly spread over the types and the states.

    Args:
        types: the number of types.
        states: the number of states of each.
        horizon: the number of epochs.
        budget: the share of the arms that may be active.
        seed: of the draws.
    """
    n_types = checks.whole("types", types, 1)
    n_states = checks.whole("states", states, 2)
    n_chances = n_types * 2 * n_states**2
    if n_chances > MAX_VARIABLES:
        raise ModelError(f"these types need {n_chances:,} numbers; the limit is {MAX_VARIABLES:,}")
    rng = np.random.default_rng(checks.whole("seed", seed))
    return Model.of_types(
        transitions=rng.dirichlet(np.ones(n_states), size=(n_types, 2, n_states)),
        rewards=np.linspace([0, 0], [1, 1], n_states),
        costs=[[[0, 1]] * n_states],
        budgets=[checks.number("budget", budget, 0)],
        initial=np.full((n_types, n_states), 1 / (n_types * n_states)),
        horizon=horizon,
        name="uniform_rows",
    )
