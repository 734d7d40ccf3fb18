"""Long horizons that are solved from short ones, against solves of the whole and a closed form."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp import families
from wcmdp.solvers.long import turnpike

HORIZON = 613  # a prime, so that no cycle fits it
TARGET = {"measure": [1, 0, 0, 0], "at_most": 0.1, "penalty": 5, "start": 30}


@pytest.fixture
def solved(monkeypatch):
    """The horizons that get solved. Shorter ones than usual are shortened, to save time."""
    horizons = []
    solve_whole = turnpike._solve_whole

    def recording(arm, start):
        horizons.append(len(arm.rewards))
        return solve_whole(arm, start)

    monkeypatch.setattr(turnpike, "_solve_whole", recording)
    monkeypatch.setattr(turnpike, "SHORTEST", 200)
    monkeypatch.setattr(turnpike, "LARGEST_SHARE", 1 / 2)
    return horizons


def mixing(**changes):
    return replace(families.random(4, 2, 1, HORIZON, seed=1), **changes)


def ring(length, horizon):
    """All arms go round together. An action earns the number of its state, and 0.3 may act."""
    return wcmdp.Model(
        transitions=[np.roll(np.eye(length), 1, axis=1)] * 2,
        rewards=np.outer(np.arange(1, length + 1), [0, 1]),
        costs=[[[0, 1]] * length],
        budgets=[0.3],
        initial=np.eye(length)[0],
        horizon=horizon,
    )


def assert_like_the_whole(model, monkeypatch):
    found = wcmdp.relax(model)
    monkeypatch.setattr(turnpike, "LARGEST_SHARE", 0)
    whole = wcmdp.relax(model)
    assert found.value == pytest.approx(whole.value, rel=2e-9)
    assert np.allclose(found.plan, whole.plan, atol=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"discount": 0.9},
        {"senses": ["=="]},
        {"terminal": [50.0, 0, 0, -50]},
        {"discount": 0.99, "terminal": [50.0, 0, 0, -50]},
        {"targets": {"few": TARGET}},
    ],
    ids=lambda changes: "+".join(changes),
)
def test_a_short_horizon_gives_the_optimum_of_the_whole(changes, solved, monkeypatch):
    assert_like_the_whole(mixing(**changes), monkeypatch)
    assert solved and max(solved) < HORIZON


@pytest.mark.parametrize("length", [2, 7, 11])
def test_a_cycle_of_any_length_is_repeated(length, solved):
    found = wcmdp.relax(ring(length, HORIZON))
    worth = np.arange(HORIZON) % length + 1
    assert found.value == pytest.approx(0.3 * worth.sum(), rel=1e-9)
    assert np.allclose(found.prices[:, 0], worth)
    assert max(solved) < HORIZON


def test_a_steady_state_that_only_the_short_horizon_keeps_is_refused(solved):
    """To move costs 400 and then earns 1 an epoch, so it pays only on the whole horizon."""
    model = wcmdp.Model(
        transitions=[np.eye(2), [[0, 1], [0, 1]]],
        rewards=[[0, -400], [1, 0]],
        costs=[[[0, 1]] * 2],
        budgets=[0.5],
        initial=[1, 0],
        horizon=HORIZON,
    )
    assert wcmdp.relax(model).value == pytest.approx(HORIZON - 1.5 - 400, rel=1e-9)
    assert solved[0] < solved[-1] == HORIZON


def test_epochs_that_differ_are_not_shortened(solved, monkeypatch):
    budgets = np.full((HORIZON, 1), 0.3)
    budgets[400] = 0.31
    assert_like_the_whole(mixing(budgets=budgets), monkeypatch)
    assert not solved
