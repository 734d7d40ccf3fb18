"""Knapsack rounding, against enumeration and MILP-update."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, awkward_model, reference_value, three_products, uneven_model
from wcmdp import families
from wcmdp.decisions import knapsack

KNAPSACK = wcmdp.LPUpdate(rounding="knapsack")


def nearby(problem, fractional):
    """Every whole action with the plan's own entries within 2 of it, and up to 3 arms off it."""
    options = []
    for arms, planned in zip(problem.start, fractional, strict=True):
        ways = np.array(
            [w for w in product(range(arms + 1), repeat=len(planned)) if sum(w) == arms]
        )
        split = (planned > 1e-7) & (np.arange(len(planned)) != planned.argmax())
        inside = (ways >= np.floor(planned + 1e-7) - 2) & (ways <= np.ceil(planned - 1e-7) + 2)
        options.append(ways[inside[:, split].all(axis=1)])
    every = np.array(list(product(*options)))
    return every[(every * (fractional <= 1e-7)).sum(axis=(1, 2)) <= 3]


@pytest.mark.parametrize("seed", range(40))
def test_it_loses_least_of_all_nearby_whole_actions(seed, monkeypatch):
    model = families.random(2 + seed % 2, 3, 1 + seed % 3, 3, seed=seed)
    if seed % 4 == 0:
        costs = np.tile([0, 1, 2], (1, 2, 1))
        model = replace(model, costs=costs, budgets=[0.5], senses=["=="], resources=None)
    monkeypatch.setattr(knapsack, "FEW_ARMS", 0)  # the deep search looks past these duals
    problem = wcmdp.Problem(model, 9)
    root = problem.root
    chosen = KNAPSACK.start(wcmdp.Block(problem)).act(0, problem.start[None])
    actions = np.concatenate([chosen, nearby(problem, 9 * root.plan[0])])
    slack = 9 * problem.model.budgets - np.einsum("isa,jsa->ij", actions, model.costs)
    losses = (actions * root.reduced_costs[0]).sum(axis=(1, 2)) + slack @ root.prices[0]
    feasible = (np.where(model.exact, -np.abs(slack), slack) >= -1e-12).all(axis=1)
    assert feasible[0] and losses[0] <= losses[1:][feasible[1:]].min() + 1e-9


def test_among_equals_it_keeps_to_the_plan():
    for n in (100, 1000, 1020):  # both states are split, so every exchange between them is free
        controller = wcmdp.Controller(families.degenerate_two_state(), KNAPSACK)
        assert controller.act(0, np.repeat([0, 1], n // 2))[: n // 2].sum() == round(n * 6 / 23)


def test_its_exact_gap_is_near_milp_updates_and_far_below_the_floors():
    model = families.random(2, 3, 2, 3, seed=7)
    rounded, milp, floor = (
        wcmdp.Problem(model, 8).root.value - wcmdp.exact_value(model, 8, policy)
        for policy in (KNAPSACK, wcmdp.MILPUpdate(), wcmdp.LPUpdate())
    )
    assert rounded <= 1.25 * milp < floor


def test_cheap_actions_fill_what_a_dear_one_leaves():
    allowed, costs = [[True, False, True], [True, True, False]], [[[0, 1, 10]] * 2]
    numbers = [np.eye(2)] * 3, [[0, 0, 30], [0, 1, 0]], costs, [0.5], [0.5, 0.5]
    for horizon in (1, 3, 400):
        controller = wcmdp.Controller(wcmdp.Model(*numbers, horizon, allowed=allowed), KNAPSACK)
        assert controller.orders(None, [0] * 10 + [1] * 30, totals=[29]).used == [29]


def test_it_earns_the_published_optimum_of_three_products():
    assert 3 * wcmdp.exact_value(three_products(), 3, KNAPSACK) == pytest.approx(49)


@pytest.mark.parametrize("seed", range(60))
def test_a_last_epoch_is_near_milp_updates_and_never_below_myopic(seed):
    problem = wcmdp.Problem(*uneven_model(seed, horizon=1))
    rounded, hurried, milp, myopic = (
        wcmdp.run_replicas(problem, policy, 0, 1, 0).reward[0]
        for policy in (
            KNAPSACK,
            replace(KNAPSACK, node_limit=1),
            wcmdp.MILPUpdate(),
            wcmdp.Myopic(),
        )
    )
    assert rounded >= 0.98 * milp and min(rounded, hurried) >= myopic - 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_its_gap_is_near_milp_updates_where_costs_are_uneven(seed):
    problem = wcmdp.Problem(*uneven_model(seed, horizon=3, most_arms=30))
    rounded, milp = (
        wcmdp.run_replicas(problem, policy, 0, 6, 0).gap
        for policy in (KNAPSACK, wcmdp.MILPUpdate())
    )
    excess = rounded - 1.25 * milp
    assert excess.mean() <= 3 * excess.std(ddof=1) / np.sqrt(len(excess)) + 1e-9


@pytest.mark.parametrize("seed", range(30))
def test_among_few_arms_its_first_action_is_worth_milp_updates(seed):
    model, n = uneven_model(seed, most_arms=10)
    problem = wcmdp.Problem(model, n)

    def loss(policy):
        (actions,) = policy.start(wcmdp.Block(problem)).act(0, problem.start[None]) / n
        later = reference_value(model, actions.ravel() @ model.at(0).transitions, 1)
        return problem.root.value - (actions * model.at(0).rewards).sum() - later

    assert loss(KNAPSACK) <= 1.12 * loss(wcmdp.MILPUpdate()) + 1e-6


OTHERS = [replace(KNAPSACK, selective=True), wcmdp.RollingLPUpdate(2, "knapsack")]


@pytest.mark.parametrize("policy", [KNAPSACK, *OTHERS], ids=repr)
def test_simulation_agrees_with_its_exact_value_in_any_block(policy):
    model = replace(families.random(3, 3, 2, 4, seed=1), discount=0.9, terminal=[1, 0, 2])
    result = wcmdp.simulate(model, policy, 6, 2000)
    assert_mean(result.reward, wcmdp.exact_value(model, 6, policy))
    part = wcmdp.run_replicas(wcmdp.Problem(model, 6), policy, 100, 3, 0)
    assert np.array_equal(part.gap, result.gap[100:103])


@pytest.mark.parametrize("policy", [KNAPSACK, *OTHERS], ids=repr)
@pytest.mark.parametrize(("seed", "horizon"), [(1, 4), (5, 4), (6, 170)])
def test_the_deep_search_does_not_depend_on_the_block(policy, seed, horizon):
    model, n = uneven_model(seed, horizon, most_arms=20)
    whole = wcmdp.run_replicas(wcmdp.Problem(model, n), policy, 0, 5, 0)
    assert wcmdp.run_replicas(wcmdp.Problem(model, n), policy, 3, 1, 0).gap == whole.gap[3]


@pytest.mark.parametrize("seed", range(25))
def test_it_is_feasible_on_awkward_models_at_any_size(seed):
    model = awkward_model(seed, 1e3, 0.1)
    for policy, n in zip([KNAPSACK, *OTHERS], (10**8 + 1, 7, 23), strict=True):
        recorded = wcmdp.simulate(model, policy, n, 4, record=True).actions
        for epoch in range(model.horizon):
            data = model.at(epoch)
            actions = recorded[:, epoch]
            assert (actions >= 0).all() and (actions.sum(axis=(1, 2)) == n).all()
            assert not actions[:, ~data.allowed].any()
            used = np.einsum("rsa,jsa->rj", actions, data.costs)
            assert (used <= n * data.budgets * (1 + 1e-11)).all()


def test_a_search_that_is_cut_short_says_so():
    with pytest.warns(UserWarning, match="cut short"):
        result = wcmdp.simulate(families.random(6, 4, 3), replace(KNAPSACK, node_limit=1), 50, 2)
    assert result.node_limit_hits.all()
