import itertools

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
from wcmdp import families
from wcmdp.kernels.simplex import linear_update
from wcmdp.policies.updates import linear_updates


def test_the_linear_update_is_the_papers_formula():
    n = 10**6
    n_compared = 0
    for seed, epoch in itertools.product(range(8), range(1, 4)):
        problem = wcmdp.Problem(families.random(5, 3, 2, 4, seed=seed), n)
        plan = problem.root.plan
        y = plan[epoch].ravel()
        x = plan[epoch].sum(axis=1)
        costs = problem.model.costs.reshape(2, -1)
        saturated = np.isclose(costs @ y, problem.model.budgets, atol=1e-10)
        c = np.vstack([np.eye(15)[y < 1e-11], costs[saturated], np.kron(np.eye(5), np.ones(3))])
        counts = np.random.default_rng(seed).multinomial(n, x)
        (step,), (verdict,) = linear_updates(
            wcmdp.Block(problem), epoch, plan[None], np.array([0]), counts[None], None
        )
        if np.linalg.matrix_rank(c) < len(c):
            assert verdict == linear_update.RANK_FAILS
            continue
        expected = y + np.linalg.pinv(c)[:, -5:] @ (counts / n - x)
        assert (verdict == linear_update.USABLE) == (expected.min() > -1e-12)
        if verdict == linear_update.USABLE:
            assert step.ravel() == pytest.approx(expected, abs=1e-12)
            n_compared += 1
    assert n_compared >= 12


def test_selective_updates_record_why_they_resolve():
    policy = wcmdp.LPUpdate(selective=True)
    assert wcmdp.simulate(families.two_state(0.5), policy, 100, 50).resolves_rank.all()
    assert not wcmdp.simulate(families.two_state(0.3), policy, 1000, 50).resolves.any()
    few = wcmdp.simulate(families.two_state(0.3), policy, 10, 20_000)
    assert_mean(few.resolves_infeasible, (1 + 10 + 45) / 1024)  # fewer than 3 arms in state 0

    # The plan moves all arms to state 1, but the floor leaves some behind.
    stay, leave = np.eye(3), np.eye(3)[[1, 1, 2]]
    costs, rewards = [[[0, 1], [0, 0], [0, 0]]], [[0, 0], [1, 1], [0, 0]]
    model = wcmdp.Model([stay, leave], rewards, costs, [1], [1, 0, 0], 2)
    block = wcmdp.Block(wcmdp.Problem(model, 4))
    decider = policy.start(block)
    decider.act(0, np.array([[4, 0, 0]]))
    decider.act(1, np.array([[0, 3, 1]]))
    assert block.tally["resolves_unplanned"] == block.tally["resolves"] == 1


@pytest.mark.parametrize(
    ("n", "selective_gap", "occupation_gap", "fair_resolves", "plain_resolves"),
    [(20, 0.008, 0.05, 6.4, 4.5), (100, 0.002, 0.02, 5.2, 3.6), (1000, 0.0003, 0.007, 3.9, 2.8)],
)
def test_screening_matches_the_reference_figures(
    n, selective_gap, occupation_gap, fair_resolves, plain_resolves
):
    """The references have one digit and move with the optimal vertex, hence the wide margin."""
    policy = wcmdp.LPUpdate(selective=True)
    fair = wcmdp.simulate(families.screening(), policy, n, 120)
    assert fair.gap.mean() == pytest.approx(selective_gap, rel=0.3)
    baseline = wcmdp.simulate(families.screening(), wcmdp.OccupationMeasure(), n, 1000)
    assert baseline.gap.mean() == pytest.approx(occupation_gap, rel=0.3)
    assert fair.resolves.mean() <= fair_resolves + 2
    assert (
        wcmdp.simulate(families.screening(gamma=None), policy, n, 60).resolves.mean()
        <= plain_resolves + 2
    )
    reasons = fair.resolves_rank + fair.resolves_unplanned + fair.resolves_infeasible
    assert np.array_equal(reasons, fair.resolves)
    assert not fair.handovers.any()
