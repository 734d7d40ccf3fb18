"""Plan on one model, while the arms follow another."""

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, changed

RULES = ("costs", "budgets", "allowed")


def check_truth(model: Model, truth: Model) -> None:
    """Raise unless the two differ in their transitions, rewards and start alone."""
    if not isinstance(truth, Model):
        raise ModelError(f"truth is {truth!r:.60}; expected a Model, or 'posterior'")
    for key in ("n_states", "n_actions", "n_resources", "horizon", "discount", "senses"):
        if (own := getattr(truth, key)) != (other := getattr(model, key)):
            raise ModelError(f"truth has {key} {own}, but the model has {other}")
    if model.stationary and not truth.stationary:
        raise ModelError("truth varies in time, but the model does not")
    for key in ("states", "actions"):
        theirs, ours = getattr(truth, key), getattr(model, key)
        if theirs != ours and set(theirs) == set(ours):
            raise ModelError(f"truth has the model's {key}, but in another order")
    for key in RULES:
        if not np.equal(getattr(truth, key), getattr(model, key)).all():
            raise ModelError(f"truth has other {key} than the model, whose actions might not fit")


def planned(model: Model, n: int, solver: str, truth: Model | str | None) -> Problem:
    """What a policy plans on. It sees where the arms really start."""
    if truth is None or isinstance(truth, str):
        return Problem(model, n, solver)
    check_truth(model, truth)
    return Problem(changed(model, initial=Problem(truth, n).model.initial), n, solver)


def world_of(problem: Problem, truth: Model) -> Problem:
    """The same arms under the true model, whose root the gap is measured against."""
    world = Problem(truth, problem.n, problem.solver_name, epoch=problem.epoch)
    check_truth(problem.model, world.model)
    if not np.array_equal(world.start, problem.start):
        raise ModelError("truth starts elsewhere than the problem; give both the same `initial`")
    return world
