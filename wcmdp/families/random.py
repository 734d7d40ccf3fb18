"""Models drawn at random."""

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_VARIABLES
from wcmdp.model import Model
from wcmdp.model.input.fields import check_size


def random(
    states: int = 10,
    actions: int = 2,
    resources: int = 1,
    horizon: int = 10,
    budget: float = 0.3,
    structure: str = "dense",
    seed: int = 0,
) -> Model:
    """Transition rows and the start are uniform on their simplex, rewards uniform on [0, 1].

    With two actions and one resource, action 1 costs 1: a restless bandit. Otherwise the costs are
    uniform on [0.5, 1.5]. Each resource has the same `budget`. A `tridiagonal` arm moves by at most
    one state, and is stored sparse. The horizon and the budget do not change the draws.

    Args:
        states: the number of states.
        actions: the number of actions, with rest.
        resources: the number of resources.
        horizon: the number of epochs.
        budget: of each resource, per arm.
        structure: "dense" or "tridiagonal".
        seed: of the draws.
    """
    n_states = checks.whole("states", states, 1)
    n_actions = checks.whole("actions", actions, 2)
    n_resources = checks.whole("resources", resources, 1)
    checks.one_of("structure", structure, ("dense", "tridiagonal"))
    check_size(checks.whole("horizon", horizon, 1), n_states, n_actions)
    row_length = n_states if structure == "dense" else 3
    largest_field = n_states * n_actions * max(n_resources, row_length)  # costs or transitions
    if largest_field > MAX_VARIABLES:
        raise ModelError(
            f"states={n_states}, actions={n_actions}, resources={n_resources} with "
            f"structure={structure} need {largest_field:,} numbers; the limit is {MAX_VARIABLES:,}"
        )

    rng = np.random.default_rng(checks.whole("seed", seed))
    draw_matrix = _dense_matrix if structure == "dense" else _tridiagonal_matrix
    transitions = [draw_matrix(rng, n_states) for _ in range(n_actions)]
    rewards = rng.uniform(size=(n_states, n_actions))
    initial = rng.dirichlet(np.ones(n_states))
    is_restless_bandit = n_actions == 2 and n_resources == 1
    costs_shape = (n_resources, n_states, n_actions)
    costs = np.ones(costs_shape) if is_restless_bandit else rng.uniform(0.5, 1.5, costs_shape)
    costs[:, :, 0] = 0
    budgets = np.full(n_resources, checks.number("budget", budget, 0))
    return Model(transitions, rewards, costs, budgets, initial, horizon, name="random")


def _dense_matrix(rng: np.random.Generator, n_states: int) -> Floats:
    return rng.dirichlet(np.ones(n_states), size=n_states)


def _tridiagonal_matrix(rng: np.random.Generator, n_states: int) -> sparse.csr_array:
    # Normalised exponential variates are uniform on the simplex. The columns are down, stay and up.
    weights = rng.exponential(size=(n_states, 3))
    weights[0, 0] = 0  # the first state cannot go down
    weights[-1, 2] = 0  # nor the last one up
    weights /= weights.sum(axis=1, keepdims=True)
    states, columns = np.nonzero(weights)
    next_states = states + columns - 1
    return sparse.csr_array((weights[states, columns], (states, next_states)), (n_states, n_states))
