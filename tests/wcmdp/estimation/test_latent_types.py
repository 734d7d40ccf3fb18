"""Hidden types are found where there are some, and their gain is claimed as unsure as it is."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import as_log, panel
from wcmdp.estimation.posterior import draw_finer

SECOND = np.array([[[0.03, 0.4], [0.03, 0.4]], [[0.3, 0.9], [0.9, 0.95]]])
TYPES = np.stack([1 - SECOND, SECOND], axis=-1)
RULES = {"rewards": [[0, 0], [1, 1]], "costs": [[[0, 1]] * 2], "budgets": [0.1], "horizon": 6}
RNG = np.random.default_rng(0)
KIND = np.repeat([0, 1], [300, 700])
STATE, ACTION = np.concatenate([panel(RNG, TYPES[0], 300, 10), panel(RNG, TYPES[1], 700, 10)], 1)
LOG = as_log(STATE, ACTION)


@pytest.fixture(scope="module")
def fit():
    return wcmdp.estimate(LOG, hidden_types="auto")


def assert_near_the_truth(fit):
    """Within four of the draws' own standard deviations, which are below 0.1."""
    draws = fit.from_log["draws"][..., 1]
    assert (np.abs(draws.mean(axis=0) - SECOND[::-1]) < 4 * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.1


def test_two_types_are_found_and_pass_the_checks(fit):
    assert fit.types == ("hidden 1", "hidden 2", "unsure") and all(fit.checks()["passed"])
    assert_near_the_truth(fit)
    assigned = np.array(fit.arms()["type"])
    assert (KIND[assigned == "hidden 1"] == 1).mean() > 0.95
    assert (KIND[assigned == "hidden 2"] == 0).mean() > 0.9
    assert sum("Left alone" in line for line in fit.explain()) == 2
    assert np.array_equal(wcmdp.estimate(LOG, hidden_types=2).transitions, fit.transitions)


def test_with_gaps():
    seen = np.random.default_rng(1).random(STATE.shape) < 0.7
    assert_near_the_truth(
        wcmdp.estimate(
            as_log(np.where(seen, STATE, np.nan), ACTION), gaps="rest", hidden_types="auto"
        )
    )


def test_where_nothing_is_hidden_the_fit_is_the_plain_one():
    log = as_log(STATE[300:], ACTION[300:])
    models = [wcmdp.estimate(log, hidden_types=how).model(**RULES) for how in (None, "auto")]
    assert models[0].digest == models[1].digest


def test_each_recorded_type_has_its_own_number(tmp_path):
    clinic = np.where(np.indices(STATE.shape)[0] < 700, "north", "south")
    log = as_log(STATE, ACTION, type=clinic) | {
        "arm": np.char.add("patient", LOG["arm"].astype(str))
    }
    fit = wcmdp.estimate(log, type="type", hidden_types="auto")
    assert fit.types == ("north hidden 1", "north hidden 2", "north unsure", "south")
    wcmdp.save_model(fit.model(**RULES), tmp_path / "m.yaml")
    assert "patient" not in (tmp_path / "m.yaml").read_text()
    model = wcmdp.load_model(tmp_path / "m.yaml")
    assert wcmdp.read_arms(log, model) == fit.arms()
    assert model.evidence.digest == fit.model(**RULES).evidence.digest

    # A true model splits each northern type in two classes, and keeps every arm's type and state.
    start = 100 * np.arange(1, 9)
    finer, finer_states = draw_finer(model, 0, start)
    assert len(finer.types) == 7
    assert finer_states[6:].tolist() == [[12, -1], [13, -1]]
    arms = np.append(finer.initial * start.sum(), 0)[finer_states]  # [state, class]
    assert arms.sum(axis=1) == pytest.approx(start)
    assert arms[:2, 0].sum() > 0.75 * start[:2].sum()  # most are of the class that they seem
    assert arms[2:4, 1].sum() > 0.75 * start[2:4].sum()

    # Under such models, resting earns what it does under the rows that made the log.
    reward = wcmdp.simulate(model, wcmdp.Rest(), 1000, 10, truth="posterior").reward
    at_rest = [np.linalg.matrix_power(TYPES[:, 0], epoch) for epoch in range(RULES["horizon"])]
    expected = sum(at_rest)[KIND, STATE[:, -1], 1].mean()
    assert reward.mean() == pytest.approx(expected, rel=0.05)


def test_an_arm_with_little_history_is_unsure(fit):
    log = {
        "arm": ["new", *["old"] * 8],
        "epoch": [7, *range(8)],
        "state": [1] + [0] * 8,
        "action": [0, *[1] * 8],
    }
    assert wcmdp.read_arms(log, fit.model(**RULES))["type"] == ["unsure", "hidden 2"]


def test_the_claim_is_the_real_gain_and_not_that_of_sure_types(fit):
    model, policy, rng = fit.model(**RULES), wcmdp.LPUpdate(), np.random.default_rng(2)
    types, real = fit.arms()["type"], []
    for seed in range(10):
        controller, states, total = (
            wcmdp.Controller(model, policy, seed),
            np.tile(STATE[:, -1], (2, 1)),
            0,
        )
        for epoch in range(5):  # beside the same arms at rest
            actions = np.outer([1, 0], controller.act(epoch, states[0].astype(str), types=types))
            states = 1 * (rng.random(1000) < SECOND[KIND, actions, states])
            total += (states[0] - states[1]).sum()
        real.append(total)
    claim = wcmdp.compare(model, {"a": wcmdp.Rest(), "b": policy}, 1000, 60, truth="posterior")
    assert claim["spread_low"][0] < np.mean(real) / 1000 < claim["spread_high"][0]
    # The bound is that of known types, which a policy that sees only assigned ones cannot reach.
    whole = wcmdp.simulate(model, policy, 1000, 5, truth="posterior")
    assert whole.gap.min() > 3 * wcmdp.simulate(model, policy, 1000, 50).gap.mean()
    part = wcmdp.run_replicas(wcmdp.Problem(model, 1000), policy, 3, 2, 0, truth="posterior")
    assert np.array_equal(part.reward, whole.reward[3:])
    with pytest.raises(wcmdp.NotApplicableError, match="observes the moves"):
        wcmdp.simulate(model, wcmdp.IDPolicy(), 10, 1, truth="posterior")
