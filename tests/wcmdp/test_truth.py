"""Planning on one model while the arms follow another."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import beta

import wcmdp
from tests.models import assert_mean
from wcmdp import families

MODEL = families.random(3, horizon=4, structure="tridiagonal", seed=1)
TRUTH = families.random(3, horizon=4, seed=4)  # it makes moves that the model rules out
POLICIES = [
    wcmdp.LPUpdate(rounding="knapsack"),
    wcmdp.LPUpdate(selective=True),
    wcmdp.Lookahead(),
    wcmdp.OccupationMeasure(),
    wcmdp.FTVA(),
    wcmdp.IDPolicy(),
    wcmdp.SetExpansion(),
]


class Fixed:
    """What a policy decides on the model, whatever model it is then run on."""

    def __init__(self, policy, problem):
        self.policy, self.problem = policy, problem

    def choices(self, problem, epoch, counts, memory):
        return self.policy.choices(self.problem, epoch, counts, memory)

    def start(self, block):
        raise NotImplementedError


@pytest.mark.parametrize("policy", POLICIES[:4], ids=repr)
def test_reward_and_gap_are_those_of_the_models_decisions_under_the_truth(policy):
    planning = wcmdp.Problem(replace(MODEL, initial=TRUTH.initial), 7)
    value = wcmdp.exact_value(TRUTH, 7, Fixed(policy, planning))
    result = wcmdp.simulate(MODEL, policy, 7, 2000, truth=TRUTH)
    assert result.summary()["bound"] == wcmdp.Problem(TRUTH, 7).root.value
    assert_mean(result.reward, value)
    assert_mean(result.summary()["bound"] - result.gap, value)


@pytest.mark.parametrize("policy", POLICIES, ids=repr)
def test_the_model_as_its_own_truth_changes_nothing_and_blocks_never_matter(policy):
    plain, own = (wcmdp.simulate(MODEL, policy, 9, 20, truth=t).gap for t in (None, MODEL))
    assert np.array_equal(plain, own)
    start = {"initial": [1, 0, 0]}
    problem, truth = wcmdp.Problem(replace(MODEL, **start), 9), replace(TRUTH, **start)
    whole, part = (
        wcmdp.run_replicas(problem, policy, *r, 0, truth=truth) for r in ((0, 20), (7, 2))
    )
    assert np.array_equal(whole.gap[7:9], part.gap)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (families.random(4, horizon=4), "n_states 4, but the model has 3"),
        (replace(TRUTH, budgets=[0.1]), "other budgets"),
        (replace(TRUTH, states=["2", "1", "0"]), "in another order"),
        ("file.yaml", "choose from posterior"),
        (3, "expected a Model"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(truth, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.simulate(MODEL, wcmdp.LPUpdate(), 9, 2, truth=truth)


def test_the_posteriors_spread_is_that_of_the_beta_law():
    # Of 30 called arms, 20 got well and then earn 1. Arms that are not called stay ill.
    rows = [(arm, 0, "ill", "call" if arm < 30 else "wait") for arm in range(3000)]
    rows += [(arm, 1, "well" if arm < 20 else "ill", "wait") for arm in range(3000)]
    log = dict(
        zip(["arm", "epoch", "state", "action"], map(list, zip(*rows, strict=True)), strict=True)
    )
    fit = wcmdp.estimate(log, states=["ill", "well"], actions=["wait", "call"])
    model = fit.model(
        rewards=[[0, 0], [1, 1]], costs=[[[0, 1]] * 2], budgets=[0.5], horizon=2, initial=[1, 0]
    )
    policies = {"a": wcmdp.Rest(), "b": wcmdp.LPUpdate()}
    table = wcmdp.compare(model, policies, 10**6, 300, truth="posterior")
    ends = beta.cdf([2 * table["spread_low"][0], 2 * table["spread_high"][0]], 20.5, 10.5)
    assert ends == pytest.approx([0.025, 0.975], abs=4 * (0.025 * 0.975 / 300) ** 0.5)

    whole = wcmdp.simulate(model, policies["b"], 100, 5, truth="posterior")
    part = wcmdp.run_replicas(wcmdp.Problem(model, 100), policies["b"], 3, 2, 0, truth="posterior")
    assert np.array_equal(whole.bounds[3:], part.bounds) and np.array_equal(whole.gap[3:], part.gap)
    assert whole.summary()["bound"] == pytest.approx(whole.bounds.mean())
