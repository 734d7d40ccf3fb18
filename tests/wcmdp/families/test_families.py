import numpy as np
import pytest

import wcmdp
from wcmdp import families


def test_screening_is_the_papers_model():
    model = families.screening()
    assert (model.n_states, model.n_actions, model.n_resources, model.horizon) == (132, 3, 3, 11)
    state, interview, admission = model.states.index, model.at(0), model.at(10)
    row = interview.transitions[[state("group 1: 1 right, 0 wrong") * 3 + 2]].toarray()[0]
    after = [state(f"group 1: {3 - wrong} right, {wrong} wrong") for wrong in range(3)]
    assert row[after] == pytest.approx([12 / 30, 12 / 30, 6 / 30])  # from beta(3, 2)
    assert interview.allowed[state("group 0: 4 right, 5 wrong")].tolist() == [True, True, False]
    assert admission.rewards[state("group 0: 4 right, 5 wrong"), 1] == pytest.approx(5 / 11)
    assert not admission.costs[1:].any()


def test_screening_without_interviews_admits_the_group_with_the_best_prior():
    model = families.screening(0, None, 0.2, 1, 1, [1], [[1, 3], [3, 1], [1, 1]], [0.6, 0.1, 0.3])
    assert wcmdp.relax(model).value == pytest.approx(0.1 * 0.75 + 0.1 * 0.5)


def test_bernoulli_bandit_by_hand():
    """A third is pulled. Half of them win and are worth 2/3; fresh arms, worth 1/2, fill up."""
    value = 1 / 3 * 1 / 2 + 1 / 6 * 2 / 3 + 1 / 6 * 1 / 2
    assert wcmdp.relax(families.bernoulli_bandit(horizon=2)).value == pytest.approx(value)


def test_random_models_follow_their_seed_and_structure():
    assert families.random(seed=1).digest == families.random(seed=1).digest
    assert families.random(seed=1).digest != families.random(seed=2).digest
    assert np.array_equal(families.random(horizon=3).transitions, families.random().transitions)
    for matrix in families.random(6, structure="tridiagonal").transitions:
        assert np.abs(np.subtract(*matrix.nonzero())).max() == 1


@pytest.mark.parametrize(
    ("family", "settings", "message"),
    [
        (families.random, {"states": 0}, "states is 0"),
        (families.random, {"states": 10**5}, "the limit is"),
        (families.random, {"structure": "band"}, "choose from dense, tridiagonal"),
        (families.screening, {"alpha": "much"}, "alpha is 'much'"),
        (families.screening, {"priors": [[1, 0]]}, r"priors\[group=0\]"),
        (families.screening, {"max_questions": 10**5}, "at most 50,000,000 variables"),
        (families.two_state, {"budget": -1}, "budget is -1"),
        (families.three_state, {"horizon": 2.5}, "horizon is 2.5"),
    ],
)
def test_wrong_settings_are_named(family, settings, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        family(**settings)


def test_a_files_truncated_horizon_follows_a_new_discount(tmp_path):
    text = (
        "initial: [1]\nbudgets: 1\ncosts: [0]\nrewards: [[1]]\ntransitions: [[[1]]]\ndiscount: 0.5"
    )
    (path := tmp_path / "m.yaml").write_text(text)
    assert wcmdp.relax(families.file(str(path), discount=0.9)).value == pytest.approx(10, rel=1e-6)
    path.write_text(text + "\nhorizon: 2")
    assert wcmdp.relax(families.file(str(path), discount=0.9)).value == pytest.approx(1.9)
