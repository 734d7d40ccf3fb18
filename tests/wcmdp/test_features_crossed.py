"""Types, carry, targets, beliefs, weights and each truth, crossed, against single arms."""

from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean, reference_value
from tests.wcmdp.per_arm import STATES, Arms, Rules, simulate_arms

pytestmark = pytest.mark.filterwarnings("ignore:no plan can meet the targets")

HORIZON = 4
POLICY = wcmdp.LPUpdate()
ALIKE = 4  # the arms of each type and weight that start in each state
# The chance of being bad next: [type, action, state]
PLANNED = np.array([[[0.23, 0.91], [0.06, 0.34]], [[0.41, 0.78], [0.17, 0.12]]])
OTHER = np.array([[[0.35, 0.82], [0.11, 0.55]], [[0.19, 0.93], [0.27, 0.31]]])


class Case(NamedTuple):
    truth: str
    types: bool
    carry: bool
    targets: bool
    beliefs: bool
    weights: bool

    def __str__(self):
        return "-".join([self.truth, *(name for name in self._fields[1:] if getattr(self, name))])


def cases(truths, weights):
    """Half of all combinations, in which any three features still meet in every way."""
    return [
        Case(truth, *flags)
        for parity, truth in enumerate(truths)
        for flags in product(*[(False, True)] * 4, weights)
        if sum(flags) % 2 == parity
    ]


def moves_of(chance_of_bad):
    return np.stack([1 - chance_of_bad, chance_of_bad], axis=-1)


def rules_of(case):
    cap = {"at_most": 0.47, "start": 1, "penalty": 2.3} if case.targets else None
    rewards = np.array([[1.0, 0.93], [0.1, 0.02]])
    return Rules(rewards, np.array([0.7, 0.0]), 0.9, 1.7, 0.37, case.carry, cap)


def arguments(rules, weights):
    """For a model with a type for each of these weights, but for its transitions and start."""
    weights = np.asarray(weights, dtype=float)
    targets = {}
    if rules.cap:
        level = rules.cap["at_most"] * weights.mean()
        measure = np.multiply.outer(weights, [[0, 0], [1, 1]])
        targets["bad"] = rules.cap | {"measure": measure, "at_most": level}
    return {
        "rewards": np.multiply.outer(weights, rules.rewards),
        "costs": [[[0, rules.cost]] * 2],
        "budgets": [rules.budget],
        "horizon": HORIZON,
        "discount": rules.discount,
        "terminal": np.outer(weights, rules.terminal),
        "carry": rules.carry,
        "targets": targets,
    }


def one_weight(rules):
    """The same, with no type axis."""
    given = arguments(rules, [1])
    targets = {"bad": rules.cap | {"measure": [0, 1]}} if rules.cap else {}
    return given | {"rewards": rules.rewards, "terminal": rules.terminal, "targets": targets}


def as_seen(model, case):
    return wcmdp.seen_when_acted(model, memory=HORIZON) if case.beliefs else model


def model_of(moves, types, weights, case):
    rules = rules_of(case)
    if types == [""]:
        model = wcmdp.Model(moves[0], initial=[0.5, 0.5], states=STATES, **one_weight(rules))
    else:
        initial = np.full((len(types), 2), 0.5 / len(types))
        labels = {"states": STATES, "types": types}
        model = wcmdp.Model.of_types(moves, initial=initial, **labels, **arguments(rules, weights))
    return as_seen(model, case)


def arms_of(types, weights, moves, replicas, case, rng):
    """Half of each type's arms are good: exactly so, or by chance if they are unseen."""
    n = 2 * ALIKE * len(types)
    states = np.tile(np.arange(n) % 2, (replicas, 1))
    if case.beliefs:
        states = rng.integers(2, size=(replicas, n))
    moves = np.broadcast_to(moves, (replicas, n, 2, 2, 2))
    types, weights = np.repeat(types, 2 * ALIKE), np.repeat(weights, 2 * ALIKE)
    return Arms(types, weights, states, moves, case.beliefs)


def assert_same_mean(values, reference):
    assert_mean(values, np.mean(reference), np.std(reference, ddof=1) / np.sqrt(len(reference)))


def assert_same_results(result, by_arms, case):
    misses = by_arms.misses
    assert_same_mean(result.reward, by_arms.reward)
    assert misses.any() == case.targets
    if case.targets:
        assert_same_mean(result.penalty, by_arms.penalty)
        assert_same_mean(result.missed == 0, ~misses.any(axis=1))
        for epoch in range(HORIZON):
            assert_same_mean(result.misses[:, epoch, 0], misses[:, epoch])


def same_orders_by_weights(case, arms):
    """A controller with `weights=` must do what the policy does with those built in as types."""
    kinds = ["a", "b"] if case.types else [""]
    unweighted = model_of(moves_of(PLANNED[: len(kinds)]), kinds, [1] * len(kinds), case)
    controller = wcmdp.Controller(unweighted, POLICY)
    types = [label[0] for label in arms.types] if case.types else None

    def watch(epoch, sighting, place, actions):
        states = [STATES[state] if state >= 0 else None for state in sighting.states[0]]
        since = sighting.since[0] if case.beliefs else None
        ordered = controller.act(epoch, states, types=types, since=since, weights=arms.weights)
        assert np.array_equal(np.bincount(place[0], ordered), np.bincount(place[0], actions[0]))

    return watch


@pytest.mark.parametrize("case", cases(["model", "other"], weights=(False, True)), ids=str)
def test_under_one_true_model(case):
    rng = np.random.default_rng(0)
    pairs = list(product(range(1 + case.types), [1, 3] if case.weights else [1]))
    kinds = [kind for kind, _ in pairs]
    weights = [weight for _, weight in pairs]
    types = [f"{'ab'[kind]}{weight}" for kind, weight in pairs] if len(pairs) > 1 else [""]
    true_moves = moves_of((OTHER if case.truth == "other" else PLANNED)[kinds])
    model = model_of(moves_of(PLANNED[kinds]), types, weights, case)
    truth = model_of(true_moves, types, weights, case)

    arms = arms_of(types, weights, true_moves.repeat(2 * ALIKE, axis=0), 1500, case, rng)
    watch = same_orders_by_weights(case, arms) if case.weights else None
    by_arms = simulate_arms(model, POLICY, arms, rules_of(case), rng, watch)
    result = wcmdp.simulate(
        model, POLICY, len(arms.types), 3000, truth=truth if case.truth == "other" else None
    )
    assert_same_results(result, by_arms, case)
    assert_same_mean(result.gap, reference_value(truth) - by_arms.reward)


@cache
def fit_of(hidden, types):
    """Arms of two kinds, seen for a few epochs. A fit with hidden types is not told the kinds."""
    rng = np.random.default_rng(1)
    n, epochs = (1000 if hidden else 12), 4  # so few that an arm's kind stays in doubt
    chance_of_bad = np.array([[[0.05, 0.3], [0.04, 0.25]], [[0.8, 0.95], [0.05, 0.1]]])
    arm, epoch = np.indices((n, epochs))
    actions = rng.integers(2, size=(n, epochs))
    states = rng.integers(2, size=(n, epochs))
    for t in range(epochs - 1):
        chance = chance_of_bad[arm[:, t] % 2, actions[:, t], states[:, t]]
        states[:, t + 1] = rng.random(n) < chance
    columns = {"arm": arm, "epoch": epoch, "state": np.array(STATES)[states], "action": actions}
    columns["site"] = np.where(arm < n // 2, "north", "south")
    return wcmdp.estimate(
        {name: values.ravel() for name, values in columns.items()},
        states=STATES,
        type="site" if types else None,
        hidden_types=2 if hidden else None,
    )


def moves_from_counts(fitted, replicas):
    """[replica, arm, action, state, next]: each replica's arms share one draw for each type."""
    types = np.arange(len(fitted.types) or 1).repeat(2 * ALIKE)
    draws = []
    for seed in range(replicas):
        joined = wcmdp.draw_model(fitted, seed).at(0).transitions.toarray()
        by_type = joined.reshape(-1, 2, 2, fitted.n_states // 2, 2)
        draws.append(by_type[types, :, :, types].swapaxes(1, 2))
    return np.array(draws)


def moves_from_mixture(fitted, replicas, case, rng):
    """The same, from the stored draws of a fit with hidden types: each arm draws its true type."""
    stored = {key: np.asarray(fitted.from_log[key]) for key in ("draws", "mixing", "recorded")}
    types = np.arange(len(fitted.types)).repeat(2 * ALIKE)
    last_seen = -1 if case.beliefs else np.arange(len(types)) % 2
    draws = []
    for pick in rng.integers(len(stored["draws"]), size=replicas):
        mixing = stored["mixing"][pick][types, last_seen]
        true_types = rng.multinomial(1, mixing / mixing.sum(axis=1, keepdims=True)).argmax(axis=1)
        moves = stored["draws"][pick].reshape(np.shape(fitted.from_log["classes"]))
        moves = moves[stored["recorded"][types], true_types]
        draws.append(moves / moves.sum(axis=-1, keepdims=True))
    return np.array(draws)


@pytest.mark.parametrize("case", cases(["posterior", "hidden"], weights=(False,)), ids=str)
def test_under_truths_from_a_posterior(case):
    """`simulate` takes weights only as types, and a fit has its own."""
    rng = np.random.default_rng(0)
    fitted = fit_of(case.truth == "hidden", case.types).model(**one_weight(rules_of(case)))
    fitted = replace(fitted, initial=np.full(fitted.n_states, 1 / fitted.n_states))
    model = as_seen(fitted, case)
    types = list(fitted.types) or [""]
    if case.truth == "hidden":
        moves = moves_from_mixture(fitted, 600, case, rng)
    else:
        moves = moves_from_counts(fitted, 200)

    arms = arms_of(types, [1] * len(types), moves, len(moves), case, rng)
    # A plan seldom splits a state's arms, so alone it would hardly test how actions fall on them.
    policy = POLICY if case.carry else wcmdp.AtRandom()
    by_arms = simulate_arms(model, policy, arms, rules_of(case), rng)
    result = wcmdp.simulate(model, policy, len(arms.types), 150, truth="posterior")
    assert_same_results(result, by_arms, case)
    assert_same_mean(result.bounds - result.gap, by_arms.reward)
