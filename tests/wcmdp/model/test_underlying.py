"""A belief MDP keeps its true states through a change, or says that it cannot."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import wcmdp
from tests.models import assert_mean
from wcmdp import families

# Arms that are never looked at are each bad with a chance of 1/2, in every epoch.
CAP = {"measure": [1, 0], "at_most": 0.55, "penalty": 1}
SEEN = wcmdp.seen_when_acted(
    replace(families.channels(horizon=3).underlying, targets={"bad": CAP}), memory=3
)


def share_missed(model, **options):
    result = wcmdp.simulate(model, wcmdp.Rest(), 20, 2000, **options)
    return result.misses.mean(axis=(1, 2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"rewards": 2 * SEEN.rewards},
        {"rewards": SEEN.rewards + np.arange(SEEN.n_states)[:, None]},
        {"costs": 3 * SEEN.costs},
        {"terminal": np.arange(SEEN.n_states)},
        {"states": [f"belief {i}" for i in range(SEEN.n_states)]},
        {"budgets": [0.1], "horizon": 2, "discount": 0.5},
        {"targets": {"bad": {**SEEN.targets["bad"], "penalty": 7}}},
    ],
    ids="-".join,
)
def test_a_target_stays_on_the_true_states(change):
    changed = replace(SEEN, **change)
    chance = binom.sf(11, 20, 0.5)
    assert_mean(share_missed(changed), chance)
    assert_mean(share_missed(pickle.loads(pickle.dumps(changed))), chance)
    assert_mean(share_missed(changed, truth=changed), chance)


def test_a_changed_level_is_the_one_that_is_judged():
    looser = replace(SEEN, targets={"bad": {**SEEN.targets["bad"], "at_most": 0.65}})
    assert_mean(share_missed(looser), binom.sf(13, 20, 0.5))


def test_other_transitions_are_refused_if_a_target_needs_the_true_states():
    frozen = [SEEN.transitions[0]] * 2
    with pytest.raises(wcmdp.ModelError, match="target 'bad' cannot be judged on the true states"):
        replace(SEEN, transitions=frozen)
    assert replace(SEEN, transitions=frozen, underlying=None).underlying is None
    with pytest.warns(UserWarning, match="the states are now plain ones") as caught:
        assert replace(SEEN, transitions=frozen, targets={}).underlying is None
    assert caught[0].filename == __file__


def test_a_measure_that_is_set_on_the_beliefs_warns_if_it_hides_a_true_one():
    doubled = {**CAP, "measure": 2 * SEEN.targets["bad"].measure}
    with pytest.warns(UserWarning, match="'bad' is judged on the beliefs"):
        replace(SEEN, targets={"bad": doubled})


@pytest.mark.filterwarnings("error")
def test_a_measure_of_what_is_known_is_judged_as_it_is():
    waited = [label.endswith("+2") for label in SEEN.states]
    neglected = {"measure": waited, "at_most": 0.9, "penalty": 1}
    model = replace(SEEN, targets={**SEEN.targets, "neglected": neglected})
    misses = wcmdp.simulate(model, wcmdp.Rest(), 20, 2000).misses
    assert (misses[:, :, 1] == [False, False, True]).all()
    assert_mean(misses[:, :, 0].mean(axis=1), binom.sf(11, 20, 0.5))


def test_a_posterior_is_refused_once_the_rewards_are_not_the_true_models():
    log = {"arm": [0] * 3, "epoch": [1, 2, 3], "state": ["good", "bad", "good"], "action": [1] * 3}
    fitted = wcmdp.estimate(log, families.channels(memory=2)).model()
    with pytest.raises(wcmdp.ModelError, match="rewards changed after seen_when_acted"):
        wcmdp.draw_model(replace(fitted, rewards=2 * fitted.rewards))


COPIES = [lambda model: model, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]


@pytest.mark.parametrize("copied", COPIES)
def test_a_models_targets_cannot_be_changed(copied):
    model = copied(SEEN)
    for targets in (model.targets, model.underlying.targets):
        for change in (targets.clear, targets.popitem, lambda t=targets: t.update(other=CAP)):
            with pytest.raises(TypeError, match="cannot be changed"):
                change()
        with pytest.raises(ValueError, match="read-only"):
            targets["bad"].measure[0] = 5
        assert list(targets) == ["bad"]


def test_a_target_holds_only_the_terms_that_are_set():
    cap = SEEN.targets["bad"]
    assert "at_most" in cap and "at_least" not in cap and "other" not in cap
    assert list(cap) == ["measure", "at_most", "start", "penalty"] and len(cap) == 4
    assert cap.get("at_least", "none") == "none"
