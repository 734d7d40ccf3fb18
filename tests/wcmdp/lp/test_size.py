"""The early check of a relaxation's size agrees with the solver."""

import dataclasses

import numpy as np
import pytest

import wcmdp
from wcmdp.lp.size import check_size

HORIZON = 3001


def of_types(distinct, repeats=1):
    rng = np.random.default_rng(0)
    transitions = np.tile(rng.dirichlet(np.ones(3), (distinct, 2, 3)), (repeats, 1, 1, 1))
    rewards = np.tile(rng.uniform(size=(distinct, 3, 2)), (repeats, 1, 1))
    types = distinct * repeats
    costs = np.broadcast_to([0.0, 1.0], (types, 1, 3, 2))
    start = np.full((types, 3), 1 / (3 * types))
    return wcmdp.Model.of_types(transitions, rewards, costs, [0.2], start, HORIZON)


@pytest.mark.parametrize(
    "make",
    [
        lambda: of_types(100),
        lambda: wcmdp.families.random(states=200, horizon=HORIZON),
        lambda: dataclasses.replace(wcmdp.families.random(states=90, horizon=HORIZON), carry=True),
    ],
    ids=["many types", "many states", "carry"],
)
def test_it_refuses_what_the_solver_refuses(make):
    model = make()
    with pytest.raises(wcmdp.TooLargeError) as by_the_solver:
        wcmdp.relax(model)
    with pytest.raises(wcmdp.TooLargeError) as early:
        check_size(model, "structured")
    assert str(early.value) == str(by_the_solver.value)
    check_size(model, "highs")


def test_it_passes_equal_types_that_the_solver_merges():
    model = of_types(1, repeats=100)
    check_size(model, "structured")
    assert wcmdp.relax(model).value == pytest.approx(wcmdp.relax(of_types(1)).value)
