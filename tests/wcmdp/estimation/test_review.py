"""Each fault of a log fails its own check, and a clean or nearly clean log fails none."""

import re

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from wcmdp.errors import LogWarning
from wcmdp.estimation.checks import sample
from wcmdp.estimation.checks.significance import SPARSE_CORRECTION, g_test

RNG = np.random.default_rng(0)
STATE, ACTION = panel(RNG, STICKY, 1500, 12)
EVEN, BEFORE = np.arange(12) % 2 == 0, np.roll(STATE, 1, axis=1)
OTHER = panel(RNG, STICKY[:, ::-1, ::-1], 1500, 12)
MIXED = np.concatenate([(STATE, ACTION), OTHER], axis=1)
FAULTS = {
    "pairs used": (as_log(STATE, ACTION, RNG.random(STATE.shape) < 0.8), {}),
    "whole steps": (as_log(STATE, ACTION, epoch=1.4 * np.indices(STATE.shape)[1]), {"step": 1}),
    "late actions": (as_log(STATE, np.roll(ACTION, 1, axis=1)), {}),
    "copied states": (as_log(np.where(EVEN, STATE, BEFORE), ACTION), {}),
    "short and long gaps": (as_log(STATE, ACTION, EVEN | (STATE > BEFORE)), {"gaps": "rest"}),
    "arms alike": (as_log(*MIXED), {}),
    "memory": (as_log(*MIXED), {}),
    "early and late epochs": (
        as_log(*MIXED, epoch=np.arange(12) + 12 * (np.indices(MIXED[0].shape)[0] >= 1500)),
        {},
    ),
}


def outcomes(fit):
    return {name: rest for name, *rest in zip(*fit.checks().values(), strict=True)}


def points_of(fit, check):
    passed, finding = outcomes(fit)[check]
    assert passed is False
    return float(re.search(r"([\d.]+) points", finding)[1]), finding


def flips(rng, chances):
    """States [arm, epoch] that are 1 with these chances, whatever came before."""
    return (rng.random(chances.shape) < chances).astype(int)


@pytest.mark.parametrize("check", FAULTS)
def test_a_fault_fails_its_check(check):
    log, options = FAULTS[check]
    with pytest.warns(LogWarning) as caught:
        fit = wcmdp.estimate(log, **options)
    passed, finding = outcomes(fit)[check]
    assert re.search(r"\d(%| points)", finding)
    assert passed is False and finding in [str(warning.message) for warning in caught]
    assert f"Warning: {finding}" in fit.explain() and finding in fit.from_log["doubts"]


@pytest.mark.filterwarnings("error")
def test_a_large_log_with_a_slight_misfit_passes():
    rng, nearly = np.random.default_rng(1), 0.97 * STICKY + 0.01
    halves = [panel(rng, moves, 20_000, 12) for moves in (STICKY, nearly)]
    assert all(wcmdp.estimate(as_log(*np.concatenate(halves, axis=1))).checks()["passed"])


def test_clean_logs_seldom_warn():
    """At a rate of 2%, over 4 of 40 would warn with a chance of 0.1%."""
    rng = np.random.default_rng(2)
    fits = [wcmdp.estimate(as_log(*panel(rng, STICKY, arms, 10))) for arms in [30, 300] * 20]
    assert sum(not all(fit.checks()["passed"]) for fit in fits) <= 4


@pytest.mark.parametrize("change", [0.05, 0.2])
def test_the_size_of_a_drift_is_the_change_of_the_chance(change):
    chances = np.full((10_000, 7), 0.3)
    chances[:, 5:] += change
    state = flips(np.random.default_rng(3), chances)
    points, _ = points_of(wcmdp.estimate(as_log(state, 0 * state)), "early and late epochs")
    # Each third has at least 6,000 pairs from a state.
    assert points == pytest.approx(100 * change, abs=400 * np.sqrt(2 * 0.25 / 6000))


def test_the_size_of_unlike_arms_is_the_spread_that_the_state_leaves():
    chances = np.repeat([0.4, 0.6], 40_000).reshape(-1, 20)
    state = flips(np.random.default_rng(4), chances)
    points, _ = points_of(wcmdp.estimate(as_log(state, 0 * state)), "arms alike")
    # The state takes up the share 0.1² / 0.25 of the spread, and leaves the next pair less.
    assert points == pytest.approx(10 * (1 - 0.04), abs=1)


def test_the_size_of_a_memory_names_its_move():
    rng = np.random.default_rng(5)
    state = rng.integers(2, size=(5000, 8))
    for epoch in range(2, 8):
        relapses = (state[:, epoch - 1] == 0) & (state[:, epoch - 2] == 1)
        state[:, epoch] = flips(rng, 0.4 + 0.15 * relapses)
    points, finding = points_of(wcmdp.estimate(as_log(state, 0 * state)), "memory")
    assert points == pytest.approx(15, abs=400 * np.sqrt(2 * 0.25 / 7000))
    assert "from '0'" in finding and "with the state before" in finding


def test_a_state_with_only_sparse_cells_adds_no_degree_of_freedom():
    table = np.array([[30, 20], [20, 30]])
    group, outcome = (np.repeat(index.ravel(), table.ravel()) for index in np.indices((2, 2)))
    state = np.append(np.zeros(100, int), [1, 1])
    group, outcome = np.append(group, [0, 1]), np.append(outcome, [0, 1])
    misfit, _ = g_test(state, group, outcome, np.full((102, 2), 0.5))
    deviance = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")[0]
    assert misfit.p_value == pytest.approx(stats.chi2.sf(deviance / SPARSE_CORRECTION, 1))


@pytest.mark.filterwarnings("error")
def test_a_check_that_could_not_run_neither_passes_nor_warns():
    fit = wcmdp.estimate(as_log(STATE[:5], ACTION[:5]))
    assert outcomes(fit)["memory"] == [None, "This check could not run, as no type has 60 pairs."]
    assert any("could not run" in line and "memory" in line for line in fit.explain())
    assert fit.from_log["doubts"] == [] and "cannot_tell" not in fit.from_log


def visits(rng, n_rows):
    """Visits that do nothing, to arms that differ. `n_rows` is [arm]."""
    shape = (len(n_rows), max(n_rows))
    state = flips(rng, rng.choice([0.1, 0.6], (shape[0], 1)) * np.ones(shape))
    epoch = rng.integers(3, 7, shape).cumsum(axis=1)
    return as_log(state, np.ones(shape, int), np.arange(shape[1]) < np.c_[n_rows], epoch=epoch)


VISITS = {"step": 1, "gaps": "rest", "leavers": False, "actions": [0, 1]}
BLIND_SPOTS = {
    "two rows": (as_log(STATE[:, :2], ACTION[:, :2]), {}, "arms alike"),
    "two rows, in small types": (
        as_log(STATE[:, :2], ACTION[:, :2], type=np.indices((1500, 2))[0] // 30),
        {"type": "type"},
        "arms alike",
    ),
    "two visits": (visits(np.random.default_rng(6), [2] * 500), VISITS, "arms alike"),
    "a few with three": (
        visits(np.random.default_rng(7), [2] * 470 + [3] * 30),
        VISITS,
        "arms alike",
    ),
    "a fixed cycle": (
        as_log(STATE, np.ones_like(ACTION), epoch=5 * np.indices(STATE.shape)[1]),
        VISITS,
        "short and long gaps",
    ),
}


@pytest.mark.parametrize("case", BLIND_SPOTS)
def test_a_log_that_cannot_tell_an_effect_says_so(case):
    log, options, check = BLIND_SPOTS[case]
    with pytest.warns(LogWarning, match="cannot tell an action's effect"):
        fit = wcmdp.estimate(log, **options)
    passed, finding = outcomes(fit)[check]
    assert passed is None and finding in fit.explain() and fit.from_log["cannot_tell"] == [finding]


@pytest.mark.filterwarnings("error")
def test_three_rows_an_arm_can_tell_and_two_without_actions_need_not():
    assert all(wcmdp.estimate(as_log(STATE[:, :3], ACTION[:, :3])).checks()["passed"])
    fit = wcmdp.estimate(as_log(STATE[:, :2], 0 * ACTION[:, :2]))
    assert outcomes(fit)["arms alike"][0] is outcomes(fit)["early and late epochs"][0] is None


def test_moves_without_times_are_tested_for_memory_only_if_they_are_in_order():
    log = as_log(STATE[:, :-1], ACTION[:, :-1], next_state=STATE[:, 1:])
    del log["epoch"]
    assert all(wcmdp.estimate(log).checks()["passed"])
    order = np.random.default_rng(8).permutation(len(log["arm"]))
    shuffled = outcomes(wcmdp.estimate({name: column[order] for name, column in log.items()}))
    assert shuffled["memory"][0] is None and shuffled["arms alike"][0] is True


WEAR = np.array([[[0.7, 0.3, 0], [0, 0.7, 0.3], [0, 0, 1]], [[1, 0, 0]] * 3])
WORN = wcmdp.Model(
    WEAR, [[1, 1], [0.5, 0.5], [0, 0]], [[[0, 1]] * 3], [0.1], [1, 0, 0], 5, actions=["wait", "fix"]
)


@pytest.mark.parametrize("every", [1, 2])
def test_moves_that_the_template_rules_out_fail_a_check(every):
    state, action = panel(np.random.default_rng(9), WEAR, 200, 9)
    epoch = np.indices(state.shape)[1]
    seen = np.where(epoch % every == 0, state, np.nan)
    log = as_log(seen, np.array(WORN.actions)[action])
    assert outcomes(wcmdp.estimate(log, WORN, gaps="rest"))["ruled-out moves"][0] is True

    n_healed = np.count_nonzero(np.diff(state[:, ::every]) < 0)
    n_skipped = np.count_nonzero(np.diff(state) == 2) if every == 1 else 0
    with pytest.warns(LogWarning, match=f"rules out {n_healed + n_skipped} of .*unlogged=fix"):
        wcmdp.estimate(log, WORN, gaps="rest", action=None)


def test_unlogged_is_not_offered_for_a_move_that_no_action_makes():
    log = {"arm": [0, 0, 1, 1], "epoch": [0, 1, 0, 1], "state": [0, 2, 0, 0]}
    passed, finding = outcomes(wcmdp.estimate(log, WORN, action=None))["ruled-out moves"]
    assert passed is False and "1 of 2 cases (50%)" in finding and "unlogged" not in finding


def test_leavers_fail_with_a_few_gaps_or_beside_recorded_exits():
    arm, epoch = np.indices(STATE.shape)
    stops = epoch < 3 + arm % 12
    options = {"leavers": 3, "gaps": "rest", "states": [0, 1, 2, 3]}

    def leavers(state, kept):
        return outcomes(wcmdp.estimate(as_log(state, ACTION, kept), **options))["leavers"]

    assert leavers(STATE, stops)[0] is True
    passed, finding = leavers(STATE, stops & ((epoch != 1) | (arm % 5 > 0)))
    assert passed is False and "is a guess" in finding
    passed, finding = leavers(np.where((arm % 12 == 0) & (epoch == 2), 3, STATE), stops)
    assert passed is False and "gives 125 others a row" in finding


def test_a_sample_of_the_arms_does_not_go_by_their_names(monkeypatch):
    monkeypatch.setattr(sample, "MOST_NUMBERS", 60_000)  # every second arm
    log = as_log(*MIXED)
    rng = np.random.default_rng(10)
    order = rng.permutation(len(log["arm"]))
    # By these names, every second arm is of the first kind.
    renamed = log | {"arm": 2 * (log["arm"] % 1500) + log["arm"] // 1500}
    checks = wcmdp.estimate({name: column[order] for name, column in renamed.items()}).checks()
    assert checks == wcmdp.estimate(log).checks() and False in checks["passed"]


def test_the_explanation_claims_only_what_was_done():
    state = np.array([[0, 1, 1, 2], [0, 0, 1, 1]])
    log = as_log(state, 0 * state, epoch=np.array([[0, 1, 3, 4]] * 2))
    inferred = " ".join(wcmdp.estimate(log, gaps="rest", prior=5).explain())
    assert "give absorbing=." in inferred and "shrunk" not in inferred
    declared = " ".join(wcmdp.estimate(log, gaps="rest", absorbing=[2]).explain())
    assert "As given, no arm leaves these states: '2'." in declared and "absorbing=" not in declared


def test_only_the_actions_that_a_template_gives_are_said_to_be_shrunk_to_it(tmp_path):
    (tmp_path / "t.yaml").write_text(
        "states: [0, 1, 2]\nrewards: [[1, 1], [1, 1], [0, 0]]\ncosts: [0, 1]\nbudgets: 0.1\n"
        "actions: [0, 1]\n"
        "horizon: 2\ntransitions: {1: [[0.8, 0.1, 0.1], [0.8, 0.1, 0.1], [0.8, 0.1, 0.1]]}"
    )
    fit = wcmdp.estimate(as_log(STATE, ACTION), tmp_path / "t.yaml", prior=5)
    (sentence,) = (line for line in fit.explain() if "shrunk" in line)
    assert sentence.endswith("observations: 5 for '1'.") and all(fit.checks()["passed"])
