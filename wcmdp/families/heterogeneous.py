"""Arms that differ, drawn at random."""

import math

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.limits import MAX_VARIABLES
from wcmdp.model import Model
from wcmdp.model.input.fields import check_size


def heterogeneous(
    types: int | None = 10,
    states: int = 3,
    actions: int = 2,
    resources: int = 1,
    horizon: int = 10,
    budget: float = 0.2,
    seed: int = 0,
) -> Model:
    """Equally large types, each drawn as a dense model of the family `random` is.

    They are the first `types` of one stream, so more types only add to them. In a run, `types=None`
    makes every arm a type of its own, at each N.

    Args:
        types: the number of types.
        states: the number of states.
        actions: the number of actions, with rest.
        resources: the number of resources.
        horizon: the number of epochs.
        budget: of each resource, per arm.
        seed: of the draws.
    """
    if types is None:
        raise ModelError("types is None, which needs a run's N; here, give types=N")
    n_types = checks.whole("types", types, 1)
    n_states = checks.whole("states", states, 1)
    n_actions = checks.whole("actions", actions, 2)
    n_resources = checks.whole("resources", resources, 1)
    check_size(checks.whole("horizon", horizon, 1), n_types * n_states, n_actions)

    shapes = {
        "transitions": (n_actions, n_states, n_states),
        "initial": (n_states,),
        "rewards": (n_states, n_actions),
        "costs": (n_resources, n_states, n_actions),
    }
    uniforms = _draw_type_by_type(n_types, shapes, seed)
    is_restless_bandit = n_actions == 2 and n_resources == 1
    costs = np.ones_like(uniforms["costs"]) if is_restless_bandit else uniforms["costs"] + 0.5
    costs[..., 0] = 0
    return Model.of_types(
        transitions=_uniform_on_simplex(uniforms["transitions"]),
        rewards=uniforms["rewards"],
        costs=costs,
        budgets=np.full(n_resources, checks.number("budget", budget, 0)),
        initial=_uniform_on_simplex(uniforms["initial"]) / n_types,
        horizon=horizon,
        name="heterogeneous",
    )


def _draw_type_by_type(
    n_types: int, shapes: dict[str, tuple[int, ...]], seed: int
) -> dict[str, Floats]:
    """Return uniform numbers [type, *shape] for each field, drawn for one type after another."""
    draws_per_type = sum(math.prod(shape) for shape in shapes.values())
    n_draws = n_types * draws_per_type
    if n_draws > MAX_VARIABLES:
        raise ModelError(f"these types need {n_draws:,} numbers; the limit is {MAX_VARIABLES:,}")
    rng = np.random.default_rng(checks.whole("seed", seed))
    draws = rng.random((n_types, draws_per_type))

    uniforms = {}
    start = 0
    for field, shape in shapes.items():
        end = start + math.prod(shape)
        uniforms[field] = draws[:, start:end].reshape(n_types, *shape)
        start = end
    return uniforms


def _uniform_on_simplex(uniforms: Floats) -> Floats:
    """Turn each row into a uniform point of the simplex, by normalising exponential variates."""
    exponentials = -np.log1p(-uniforms)
    return np.asarray(exponentials / exponentials.sum(axis=-1, keepdims=True))
