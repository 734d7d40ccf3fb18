"""A model that is played several times over."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp import families

RANDOM = families.random(3, horizon=3, seed=2)
LATE_TARGET = {"few": {"measure": [1, 0, 0], "at_most": 0.05, "start": 1, "penalty": 2}}
MODELS = {
    "plain": RANDOM,
    "types": families.heterogeneous(types=2, horizon=3),
    "discount": replace(RANDOM, discount=0.5),
    "budgets by epoch": replace(RANDOM, budgets=[[0.1], [0.5], [0.2]]),
    "target": replace(RANDOM, targets=LATE_TARGET),
    "one epoch": replace(RANDOM, horizon=1),
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_each_episode_is_worth_the_same_and_a_file_keeps_them(model, tmp_path):
    long = wcmdp.repeated(model, 4)
    assert wcmdp.relax(long).value == pytest.approx(4 * wcmdp.relax(model).value)
    assert replace(long).digest == long.digest  # so it passes a model's checks
    wcmdp.save_model(long, tmp_path / "long.yaml")
    loaded = wcmdp.load_model(tmp_path / "long.yaml")
    assert loaded.episodes == 4
    assert wcmdp.relax(loaded).value == pytest.approx(wcmdp.relax(long).value)


def test_the_arms_start_afresh():
    model = wcmdp.repeated(replace(RANDOM, initial=[0, 1, 0]), 3)
    actions = wcmdp.simulate(model, wcmdp.AtRandom(), 20, 4, record=True).actions
    assert (actions[:, ::3].sum(axis=-1) == np.array([0, 20, 0])).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: wcmdp.repeated(RANDOM, 0), "episodes is 0"),
        (lambda: wcmdp.repeated(replace(RANDOM, carry=True), 2), "no carry"),
        (lambda: wcmdp.repeated(replace(RANDOM, terminal=[0, 1, 2]), 2), "no terminal"),
        (lambda: wcmdp.repeated(families.channels(), 2), "seen only when acted on"),
        (lambda: replace(RANDOM, episodes=2), "does not divide"),
        (lambda: replace(RANDOM, episodes=3), "does not restart"),
        (lambda: replace(wcmdp.repeated(RANDOM, 2), carry=True), "no carry"),
    ],
)
def test_what_would_tie_the_episodes_together_is_refused(change, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        change()
