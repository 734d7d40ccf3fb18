"""A backtest misses by chance alone if the model is right, and else by as much as it is wrong."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, treated

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp.errors.LogWarning")

WEAR = np.array([[[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], [[1, 0, 0]] * 3])
FAST_WEAR = np.array([[[0.5, 0.5, 0], [0, 0.4, 0.6], [0, 0, 1]], [[1, 0, 0]] * 3])
MORTAL = np.array([[[0.8, 0.18, 0.02], [0.2, 0.7, 0.1], [0, 0, 1]]] * 2)
RULES = {"rewards": np.ones((3, 2)), "costs": [[[0, 1]] * 3], "budgets": [0.1], "horizon": 2}
WHEN_WORN = [0, 0.1, 0.6]  # the chance of the action in each state
ARMS = 4000


def shares_of(fit):
    """Return the epochs, and the forecast and the actual shares [epoch, state]."""
    table = fit.backtest()
    assert list(table) == ["epoch", "state", "forecast", "actual"]
    shape = (-1, len(fit.states))
    return (
        table["epoch"][:: shape[1]],
        table["forecast"].reshape(shape),
        table["actual"].reshape(shape),
    )


def frequencies(states):
    return np.bincount(states, minlength=3) / len(states)


def test_against_a_plain_loop():
    state, action = treated(np.random.default_rng(0), [WEAR] * 6 + [FAST_WEAR] * 4, 300, WHEN_WORN)
    fit = wcmdp.estimate(as_log(state, action))
    epochs, forecast, actual = shares_of(fit)
    assert epochs.tolist() == [7, 8, 9]

    (moves,) = wcmdp.estimate(as_log(state[:, :7], action[:, :7])).transitions
    shares = frequencies(state[:, 6])
    for point, epoch in enumerate([6, 7, 8]):
        acting = np.array([action[state[:, epoch] == s, epoch].mean() for s in range(3)])
        shares = (shares * (1 - acting)) @ moves[0] + (shares * acting) @ moves[1]
        assert forecast[point] == pytest.approx(shares, abs=1e-4)
        assert actual[point] == pytest.approx(frequencies(state[:, epoch + 1]), abs=1e-4)

    miss = 100 * np.abs(forecast - actual).max()
    assert miss > 10
    assert sum(f"miss of {miss:.1f} points" in line for line in fit.with_backtest().explain()) == 1


def every_epoch(rng, moves):
    return as_log(*treated(rng, moves, ARMS, WHEN_WORN)), {}


def after_the_action(rng, moves):
    state, action = treated(rng, moves, ARMS, WHEN_WORN)
    return as_log(state[:, 1:], action[:, :-1]), {"recorded": "after"}


def from_and_to(rng, moves):
    state, action = treated(rng, moves, ARMS, WHEN_WORN)
    return as_log(state[:, :-1], action[:, :-1], next_state=state[:, 1:]), {}


def on_changes(rng, moves):
    state, action = treated(rng, moves, ARMS, WHEN_WORN)
    return as_log(state, action, (np.diff(state, prepend=-1) != 0) | (action > 0)), {"gaps": "same"}


def skipped_gaps(rng, moves):
    state, action = treated(rng, moves, ARMS, WHEN_WORN)
    return as_log(state, action, rng.random(state.shape) < 0.85), {}


def a_cycle(rng, moves):
    state, action = treated(rng, moves, 3 * ARMS, [0.15] * 3)
    is_seen = np.indices(state.shape).sum(axis=0) % 3 == 0
    log = as_log(np.where(is_seen, state, np.nan), action, is_seen | (action > 0))
    return log, {"gaps": "rest", "step": 1}


def visits_alone(rng, moves):
    """An arm is acted on at a visit, and the next comes sooner if it was worn."""
    arms = 3 * ARMS
    state = rng.integers(3, size=arms)
    due = rng.integers(3, size=arms)
    states, visits = [], []
    for epoch, rows in enumerate(moves):
        states.append(state)
        visits.append(due == epoch)
        due = np.where(due == epoch, epoch + 4 - state - rng.integers(2, size=arms), due)
        state = (rows[1 * visits[-1], state].cumsum(axis=1) > rng.random((arms, 1))).argmax(axis=1)
    is_visit = np.transpose(visits)
    log = as_log(np.transpose(states), 1 * is_visit, is_visit)
    return log, {"gaps": "rest", "step": 1, "actions": [0, 1]}


def two_kinds(rng, moves):
    slow = [(rows + 4 * np.eye(3)) / 5 for rows in moves]
    halves = [treated(rng, own, ARMS // 2, WHEN_WORN) for own in (moves, slow)]
    state, action = np.concatenate(halves, axis=1)
    return as_log(state, action, type=np.indices(state.shape)[0] < ARMS // 2), {"type": "type"}


def hidden_kinds(rng, moves):
    return two_kinds(rng, moves)[0], {"hidden_types": 2}


@pytest.mark.parametrize(
    "shape",
    [
        every_epoch,
        after_the_action,
        from_and_to,
        on_changes,
        skipped_gaps,
        a_cycle,
        visits_alone,
        two_kinds,
        hidden_kinds,
    ],
)
def test_a_right_model_misses_by_chance_and_a_change_shows(shape, monkeypatch):
    monkeypatch.setattr("wcmdp.estimation.stored_draws.MOST_DRAWS", 4)
    misses = []
    for later in (WEAR, FAST_WEAR):
        log, options = shape(np.random.default_rng(1), [WEAR] * 10 + [later] * 6)
        _, forecast, actual = shares_of(wcmdp.estimate(log, **options))
        misses.append(np.abs(forecast - actual).max())
    # A share of 3,000 rows or more has a standard error below 0.01.
    assert misses[0] < 0.035 and misses[1] > 0.06


def test_arms_that_have_left_go_on_being_counted():
    state, action = treated(np.random.default_rng(2), [MORTAL] * 10, ARMS, [0.2] * 3)
    was_there = np.cumsum(state == 2, axis=1) - (state == 2) == 0
    with_last_rows = wcmdp.estimate(as_log(state, action, was_there))
    without = wcmdp.estimate(as_log(state, action, state < 2), leavers="2")
    for fit in (with_last_rows, without):
        epochs, forecast, actual = shares_of(fit)
        still_there = state[state[:, epochs[0] - 1] < 2]
        expected = [frequencies(still_there[:, epoch]) for epoch in epochs]
        assert actual == pytest.approx(np.array(expected), abs=1e-4)
        assert np.abs(forecast - actual).max() < 0.045  # of some 1,800 arms


def test_the_last_epochs_are_left_out_if_they_cannot_show_leavers_yet():
    rng = np.random.default_rng(6)
    state, action = treated(rng, [MORTAL] * 20, ARMS, [0] * 3)
    log = as_log(state, action, (state < 2) & (rng.random(state.shape) < 0.7))
    epochs, forecast, actual = shares_of(wcmdp.estimate(log, gaps="rest", leavers="2"))
    assert epochs[-1] == 16  # 99% of the gaps are of 4 epochs or fewer
    assert np.abs(forecast - actual).max() < 0.06  # of some 800 rows


def test_a_state_that_only_the_forecast_has_still_fills_up():
    steady = np.array([[[1, 0, 0], [0, 1, 0], [0, 0, 1]]] * 2)
    state, action = treated(np.random.default_rng(3), [MORTAL] * 4 + [steady] * 6, 500, [0.2] * 3)
    log = as_log(state, action, np.cumsum(state == 2, axis=1) <= 1)
    _, forecast, actual = shares_of(wcmdp.estimate(log))
    assert not actual[:, 2].any()
    assert forecast[-1, 2] > 2.5 * forecast[0, 2] > 0


def test_epochs_with_few_rows_are_joined():
    rng = np.random.default_rng(4)
    state, action = treated(rng, [STICKY] * 150, 600, [0] * 3)
    log = as_log(state, action, rng.random(state.shape) < 0.03)
    epochs, forecast, actual = shares_of(wcmdp.estimate(log, gaps="rest", step=1))
    assert 2 <= len(epochs) <= 4
    assert np.abs(forecast - actual).max() < 0.12  # each is of 200 rows or more


@pytest.mark.parametrize(
    ("log", "reason"),
    [
        ({"arm": [1, 1, 2, 2], "epoch": [0, 1, 0, 1], "state": [0, 1, 1, 0]}, "too short"),
        ({"state": [0, 1, 1], "next_state": [1, 0, 1]}, "has no times"),
    ],
)
def test_a_log_that_allows_none_says_why(log, reason):
    fit = wcmdp.estimate(log, action=None)
    with pytest.raises(wcmdp.ModelError, match=reason):
        fit.backtest()
    lines = fit.with_backtest().explain()
    assert any(line.startswith("No backtest") and reason in line for line in lines)


@pytest.mark.parametrize("suffix", ["yaml", "npz"])
def test_a_file_keeps_it(tmp_path, suffix):
    fit = wcmdp.estimate(as_log(*treated(np.random.default_rng(5), [WEAR] * 7, 50, WHEN_WORN)))
    assert "backtest_forecast" not in fit.from_log
    wcmdp.save_model(fit.with_backtest().model(**RULES), tmp_path / f"fitted.{suffix}")
    model = wcmdp.load_model(tmp_path / f"fitted.{suffix}")
    assert model.from_log["backtest_forecast"].tolist() == shares_of(fit)[1].tolist()
    with pytest.raises(wcmdp.ModelError, match="so it needs backtest_"):
        replace(model, from_log={"backtest_epochs": [1]})
