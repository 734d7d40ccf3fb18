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


def drawn(seed):
    """Its rewards, its start and the moves that it allows all differ from seed to seed."""
    structure = ("dense", "tridiagonal")[seed % 2]
    return families.random(3, horizon=4, structure=structure, seed=seed)


@pytest.mark.parametrize(
    "policy", [*POLICIES, wcmdp.AtRandom(), wcmdp.Learner(), wcmdp.Informed()], ids=repr
)
@pytest.mark.parametrize("n", [2, 50])  # of 2 arms, some replicas start as the plan does
def test_a_drawn_truths_rows_do_not_depend_on_the_blocks(policy, n):
    problem = wcmdp.Problem(MODEL, n)
    whole = wcmdp.run_replicas(problem, policy, 0, 6, 0, truth=drawn).columns()
    del whole["seconds"]
    for replica in range(6):
        alone = wcmdp.run_replicas(problem, policy, replica, 1, 0, truth=drawn).columns()
        assert {k: alone[k][0] for k in whole} == {k: v[replica] for k, v in whole.items()}


def test_a_replica_meets_the_same_model_under_every_policy_and_n():
    met = []
    for policy, n in [(wcmdp.Rest(), 10), (wcmdp.FTVA(), 1000)]:
        met.append([])
        result = wcmdp.simulate(
            MODEL, policy, n, 5, truth=lambda seed: met[-1].append(seed) or drawn(seed), record=True
        )
    assert met[0] == met[1] and len(set(met[0])) == 5
    truths = [wcmdp.Problem(drawn(seed), 1000, "highs") for seed in met[0]]
    assert result.bounds == pytest.approx([truth.root.value for truth in truths])
    assert np.array_equal(result.actions[:, 0].sum(axis=-1), [truth.start for truth in truths])


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"terminal": [0, 1, 3]},
        {"senses": ["=="]},
        {"carry": True, "targets": {"few": {"measure": [1, 0, 0], "at_most": 0.7, "penalty": 2}}},
    ],
)
def test_a_function_that_gives_one_model_is_that_truth(terms):
    truth = replace(TRUTH, **terms)
    model = replace(truth, transitions=MODEL.transitions)
    fixed, by_function = (
        wcmdp.simulate(model, wcmdp.LPUpdate(), 9, 5, truth=t) for t in (truth, lambda seed: truth)
    )
    assert np.array_equal(fixed.reward, by_function.reward)
    assert by_function.gap == pytest.approx(fixed.gap)
    assert by_function.bounds == pytest.approx(fixed.summary()["bound"])


@pytest.mark.parametrize("policy", [*POLICIES, wcmdp.Whittle(), wcmdp.LPPriority()], ids=repr)
def test_a_stationary_plan_runs_on_a_truth_that_drifts(policy):
    """All arms move on by 1, 2 and then 1 states, which the plan rules out in part."""
    shifts = [[np.roll(np.eye(3), step, axis=1)] * 2 for step in (1, 2, 1, 0)]
    model = replace(MODEL, initial=[0.5, 0.3, 0.2])
    truth = replace(model, transitions=shifts)
    result = wcmdp.simulate(model, policy, 10, 5, truth=truth, record=True)
    assert (result.actions.sum(axis=-1) == [[5, 3, 2], [2, 5, 3], [5, 3, 2], [2, 5, 3]]).all()
    assert result.reward + result.gap == pytest.approx(wcmdp.relax(truth).value)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (families.random(4, horizon=4), "n_states 4, but the model has 3"),
        (replace(TRUTH, budgets=[0.1]), "other budgets"),
        (replace(TRUTH, states=["2", "1", "0"]), "in another order"),
        ("file.yaml", "choose from posterior"),
        (3, "expected a Model"),
        (lambda seed: None, r"truth\(\d+\) is None; expected a Model"),
        (lambda seed: replace(TRUTH, budgets=[0.1]), "other budgets"),
        (
            lambda seed: replace(TRUTH, targets={"few": {"measure": [1, 0, 0], "at_most": 0.3}}),
            "other targets",
        ),
        (wcmdp.repeated(replace(TRUTH, horizon=2), 2), "2 episodes, but the model has 1"),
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


@pytest.mark.parametrize("options", [{"curves": True}, {"long_run": True}], ids=str)
@pytest.mark.parametrize(
    "policy", [wcmdp.LPUpdate(), wcmdp.Learner(), wcmdp.Learner(wcmdp.LPIndex())], ids=repr
)
def test_drawn_truths_take_a_drawn_start_curves_and_the_long_run(policy, options):
    problem = wcmdp.Problem(families.uniform_rows(horizon=4), 8, start="drawn")
    options = options | {"truth": lambda seed: families.uniform_rows(horizon=4, seed=seed)}
    whole = wcmdp.run_replicas(problem, policy, 0, 5, 0, record=True, **options)
    part = wcmdp.run_replicas(problem, policy, 3, 1, 0, **options)
    assert whole.gap[3] == part.gap[0] and whole.bounds[3] == part.bounds[0]
    assert len(np.unique(whole.actions[:, 0].sum(axis=-1), axis=0)) > 1
    if "curves" in options:
        assert whole.curves["gap"].sum(axis=1) == pytest.approx(whole.gap)
