"""A fit does not depend on the arms' names, the rows' order, or a shift of all times."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import STICKY, as_log, panel
from wcmdp.estimation.checks import sample
from wcmdp.estimation.latent_types import fit as latent_fit

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp.errors.LogWarning")

ARMS = 120
EPOCHS = 10
RULES = {"rewards": np.ones((3, 2)), "costs": [[[0, 1]] * 3], "budgets": [0.1], "horizon": 2}
# The options of each shape, and the chance that a row is logged.
SHAPES = {
    "every epoch": ({}, 1.0),
    "types": ({"type": "type"}, 1.0),
    "from and to": ({"next_state": "to"}, 0.7),
    "skipped gaps": ({"recorded": "after"}, 0.7),
    "changes": ({"gaps": "same"}, 0.7),
    "gaps with types": ({"gaps": "rest", "type": "type"}, 0.6),
    "leavers with gaps": ({"gaps": "rest", "leavers": "gone"}, 0.6),
    "hidden types": ({"hidden_types": 2}, 1.0),
    "hidden types with leavers": ({"hidden_types": 2, "gaps": "rest", "leavers": "gone"}, 0.8),
}


def made_up_log(rng, logged, arms=ARMS):
    """Half the arms mostly stay, and a quarter stop early."""
    slow = (STICKY + 3 * np.eye(3)) / 4
    halves = [panel(rng, moves, arms // 2, EPOCHS + 1) for moves in (STICKY, slow)]
    state, action = np.concatenate(halves, axis=1)
    arm, epoch = np.indices((arms, EPOCHS))
    kept = (rng.random(arm.shape) < logged) & ((arm % 4 > 0) | (epoch < 4)) | (epoch == 0)
    return as_log(state[:, :-1], action[:, :-1], kept, to=state[:, 1:], type=arm % 3)


def disguised(log, rng):
    """Return the log with other names, later times and shuffled rows; and each arm's new name."""
    names = rng.permutation(log["arm"].max() + 1)
    order = rng.permutation(len(log["arm"]))
    changed = log | {"arm": names[log["arm"]], "epoch": log["epoch"] + 37}
    return {name: column[order] for name, column in changed.items()}, names


def assert_same_fit(one, other):
    assert np.array_equal(one.counts, other.counts)
    assert one.transitions == pytest.approx(other.transitions, abs=1e-9)
    assert list(one.checks()["passed"]) == list(other.checks()["passed"])
    for column, values in one.backtest().items():
        if column != "state":
            assert values == pytest.approx(other.backtest()[column], abs=2e-4), column
    for key in {"draws", "mixing", "observations", "model_shares"} & one.from_log.keys():
        assert np.allclose(one.from_log[key], other.from_log[key], rtol=0, atol=2e-4), key


@pytest.mark.parametrize("shape", SHAPES)
def test_a_disguised_log_gives_the_same_fit(shape, monkeypatch):
    # Hidden types are then sought on a sample of the arms, as in a large log.
    monkeypatch.setattr(latent_fit, "SAMPLE_OF_ALL", 100)
    monkeypatch.setattr(latent_fit, "SAMPLE_OF_A_TYPE", 100)
    monkeypatch.setattr(latent_fit, "MOST_REFITS", 1)
    options, logged = SHAPES[shape]
    rng = np.random.default_rng(list(SHAPES).index(shape))
    log = made_up_log(rng, logged)
    other_log, _ = disguised(log, rng)
    assert_same_fit(wcmdp.estimate(log, **options), wcmdp.estimate(other_log, **options))


@pytest.mark.parametrize("options", [{}, {"gaps": "rest"}], ids=["moves", "gaps"])
def test_if_each_arm_is_a_type_each_keeps_its_fit(options):
    rng = np.random.default_rng(20)
    log = made_up_log(rng, 0.7, arms=40)
    other_log, names = disguised(log, rng)
    one, other = (wcmdp.estimate(rows, type="arm", **options) for rows in (log, other_log))
    places = [other.types.index(str(names[int(label)])) for label in one.types]
    assert one.weights.tolist() == other.weights.tolist()
    assert one.transitions == pytest.approx(other.transitions[places], abs=1e-6)
    observations = [fit.model(**RULES).evidence.observations for fit in (one, other)]
    assert observations[0] == pytest.approx(observations[1][places])


def test_nor_does_the_sample_of_a_large_log_go_by_names(monkeypatch):
    monkeypatch.setattr(sample, "MOST_NUMBERS", 1000)
    rng = np.random.default_rng(21)
    log = made_up_log(rng, 1.0)
    other_log, _ = disguised(log, rng)
    assert_same_fit(wcmdp.estimate(log, type="type"), wcmdp.estimate(other_log, type="type"))


@pytest.mark.parametrize("step", ["day", "week"])
def test_dates_may_be_shifted_by_any_number_of_days(step):
    rng = np.random.default_rng(22)
    log = made_up_log(rng, 0.7)
    days = log["epoch"] * {"day": 1, "week": 7}[step]
    one, other = (
        wcmdp.estimate(log | {"epoch": np.datetime64(start) + days}, gaps="rest", step=step)
        for start in ("2023-12-25", "2020-02-27")
    )
    assert_same_fit(one, other)
