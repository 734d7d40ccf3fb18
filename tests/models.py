"""Awkward random models, and an LP solver that shares no code with the library."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import wcmdp
from wcmdp.model import replace_unchecked
from wcmdp.model.transforms.weighted import weighted

PUBLISHED = Path(__file__).parents[2] / "shared" / "instances"


def published(name):
    if not PUBLISHED.is_dir():
        pytest.skip("the published instances are not beside this checkout")
    return wcmdp.load_model(PUBLISHED / f"{name}.json")


def awkward_model(seed, reward_scale=1.0, cost_scale=1.0):
    """With ties, empty states, zero budgets, forbidden actions and data that vary in time."""
    rng = np.random.default_rng(seed)
    states, actions = int(rng.choice([1, 2, 4, 7, 24])), int(rng.integers(2, 5))
    resources, horizon = int(rng.integers(0, 4)), int(rng.integers(1, 7))

    def lead():
        return (horizon,) if rng.random() < 0.3 else ()

    def values(shape, low):
        return rng.integers(low, 3, shape) * 1.0 if seed % 2 else rng.uniform(low, 2, shape)

    shape = (*lead(), actions, states, states)
    weights = values(shape, 0) * (rng.random(shape) < rng.choice([0.08, 0.4, 1]))
    np.put_along_axis(weights, rng.integers(0, states, (*shape[:-1], 1)), 1.0, axis=-1)
    costs = values((*lead(), resources, states, actions), 0)
    costs[..., 0] = 0
    allowed = rng.random((*lead(), states, actions)) < 0.85
    allowed[..., 0] = True
    return wcmdp.Model(
        weights / weights.sum(axis=-1, keepdims=True),
        values((*lead(), states, actions), -1) * reward_scale,
        costs * cost_scale,
        rng.choice([0, 0.1, 0.25, 0.5, 0.7, 3], (*lead(), resources)) * cost_scale,
        some_shares(rng, states),
        horizon,
        allowed,
        discount=rng.choice([1, 1, 0.8]),
    )


def uneven_model(seed, horizon=None, most_arms=200):
    """A model with whole costs from 1 to 100, and a number of arms from 2 on."""
    rng = np.random.default_rng(seed)
    states, actions, resources, epochs = rng.integers([2, 2, 1, 2], [7, 5, 4, 6])
    n = int(np.exp(rng.uniform(np.log(2), np.log(most_arms + 1))))
    types = min(n, rng.choice([1, 1, 1, 3, 8]))
    shape = types, resources, states, actions
    costs = np.rint(100 ** rng.uniform(size=shape) if seed % 2 else rng.uniform(1, 100, shape))
    costs[..., 0] = 0
    rewards = rng.uniform(size=(types, states, actions))
    if seed % 3 == 1:  # the hard kind of knapsack
        rewards = (rewards + 0.5) * costs.mean(axis=1)
    moves = rng.dirichlet(np.ones(states), (types, actions, states))
    budgets = costs[..., 1:].mean(axis=(0, 2, 3)) * rng.uniform(0.1, 0.6, resources)
    start = rng.multinomial(n, np.full(types * states, 1 / (types * states))).reshape(types, -1)
    return wcmdp.Model.of_types(moves, rewards, costs, budgets, start / n, horizon or epochs), n


def three_products():
    """Nadarajah and Cire's example, from Self-Adapting-MDP-Approximations/INFORMS-Tutorial."""
    chances, earnings = [0.5, 0.5, 1], [[1, 42], [22, 32], [0.5, 11]]
    uses = np.array([[2, 3], [10, 18], [8, 15]])  # [product, resource]
    moves = [[np.eye(2), [[1 - chance, chance], [0, 1]]] for chance in chances]
    rewards, costs = np.multiply.outer(earnings, [0, 1]), np.multiply.outer(uses, [[0, 1]] * 2)
    return wcmdp.Model.of_types(moves, rewards, costs, np.array([14, 20]) / 3, [1, 0], 2)


def some_shares(rng, states):
    counts = rng.multinomial(8, rng.dirichlet(np.ones(states)))
    return counts / 8


def with_carry_and_targets(model, seed):
    """Any mix of them: caps and floors, by state or by action, in reach or not."""
    rng, targets = np.random.default_rng([seed, 1]), {}
    for name in "ab"[: rng.integers(3)]:
        shape = (model.n_states, model.n_actions)[: rng.integers(1, 3)]
        measure = rng.integers(0, 2, shape) if seed % 2 else rng.uniform(-1, 2, shape)
        levels = rng.choice([0, 0.25, 0.4, 0.5, 0.8], model.horizon)
        targets[name] = {
            "measure": measure,
            rng.choice(["at_most", "at_least"]): levels if rng.random() < 0.3 else levels[0],
            "start": rng.integers(model.horizon),
            "penalty": rng.choice([0, 0.5, 3, 100]),
        }
    carry = (rng.random(model.n_resources) < 0.7) & ~model.exact
    return dataclasses.replace(model, carry=carry, targets=targets)


def reference_lp(model, x=None, epoch=0):
    """SciPy's arguments: the plan, then each target's excesses. Carried budgets are cumulative."""
    data = [model.at(t) for t in range(epoch, model.horizon)]
    leave = sparse.kron(sparse.eye(model.n_states), np.ones((1, model.n_actions)))
    flows = [[None] * len(data) for _ in data]
    for t in range(len(data)):
        flows[t][t] = leave
        if t:
            flows[t][t - 1] = -data[t - 1].transitions.T
    start = np.zeros(len(data) * model.n_states)
    start[: model.n_states] = model.initial if x is None else x
    use = sparse.block_diag([sparse.coo_array(d.costs.reshape(-1, leave.shape[1])) for d in data])
    exact = np.tile(model.exact, len(data))
    sums = np.eye(len(exact)) + np.kron(np.tri(len(data), k=-1), np.diag(model.carry))
    use, budgets = sums @ use.toarray(), sums @ np.concatenate([d.budgets for d in data])
    measures, levels, penalties = [np.empty((0, use.shape[1]))], [], []
    for target in model.targets.values():
        sign = 1 if "at_most" in list(target) else -1
        level = np.broadcast_to(target["at_most" if sign > 0 else "at_least"], model.horizon)
        for t in range(max(epoch, target["start"]), model.horizon):
            measures.append(sign * np.kron(np.eye(len(data))[t - epoch], target["measure"].ravel()))
            levels.append(sign * level[t])
            penalties.append((target["penalty"] or 0) * model.discount**t)
    upper = np.vstack([use[~exact], *measures])
    equal = np.vstack([sparse.bmat(flows).toarray(), use[exact]])
    return {
        "c": np.append(-np.concatenate([d.rewards.ravel() for d in data]), penalties),
        "A_ub": np.hstack([upper, -np.eye(len(upper), len(levels), -(~exact).sum())]),
        "b_ub": np.append(budgets[~exact], levels),
        "A_eq": np.pad(equal, ((0, 0), (0, len(levels)))),
        "b_eq": np.concatenate([start, budgets[exact]]),
        "bounds": [(0, None if ok else 0) for d in data for ok in d.allowed.ravel()]
        + [(0, None)] * len(levels),
    }


def reference_value(model, x=None, epoch=0):
    """The relaxation as the paper writes it, given to SciPy."""
    return -linprog(**reference_lp(model, x, epoch)).fun


def assert_mean(values, expected, expected_se=0.0, sigmas=4):
    """The sample's mean is within so many standard errors of what is expected."""
    error = np.hypot(np.std(values, ddof=1) / np.sqrt(len(values)), expected_se)
    assert abs(np.mean(values) - expected) <= sigmas * error + 1e-12


def assert_same_law(left, right):
    """Two samples of rows pass a chi-squared test of homogeneity at the level 1e-4."""
    from scipy.stats import chi2_contingency

    _, kinds = np.unique(np.vstack([left, right]), axis=0, return_inverse=True)
    parts = np.split(kinds.ravel(), [len(left)])
    table = np.array([np.bincount(part, minlength=kinds.max() + 1) for part in parts])
    rare = table.sum(axis=0) < 20
    table = np.column_stack([table[:, ~rare], table[:, rare].sum(axis=1) + 1])
    assert table.shape[1] > 2
    assert chi2_contingency(table).pvalue > 1e-4


def weighted_roster(model, weights, sizes, seed=0):
    """The model for arms with these weights and sizes, which start in states drawn at random."""
    states = np.random.default_rng(seed).integers(model.n_states, size=len(sizes))
    arms = weighted(model, states, np.asarray(weights, float), np.asarray(sizes, float))
    counts = np.bincount(arms.states, minlength=arms.model.n_states)
    return replace_unchecked(arms.model, initial=counts / counts.sum())
