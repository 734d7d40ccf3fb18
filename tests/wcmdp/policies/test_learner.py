"""The learner, against plain loops that build a model for each plan."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
from wcmdp import families
from wcmdp.policies.learner.knowledge import prior_of

MODEL = families.random(3, horizon=5, structure="tridiagonal", seed=1)
TRUTH = replace(MODEL, transitions=families.random(3, seed=4).transitions)  # with other moves too
TERMS = {"rewards": MODEL.rewards, "costs": MODEL.costs, "budgets": [0.3], "horizon": 5}


class PlainLearner:
    """LP-update with a floor, on the transitions that `fit` makes of the moves so far."""

    def __init__(self, episode, fit, every=1):
        self.episode, self.fit, self.every = episode, fit, every
        self.seen = np.zeros((2, episode.n_states, episode.n_states), dtype=int)

    def see_moves(self, epoch, moves):
        self.seen[moves.action, moves.state, moves.next_state] += moves.arms

    def decide(self, model, epoch, counts, rng):
        if epoch % self.every == 0:
            self.transitions = self.fit(self.seen)
        now = epoch % self.episode.horizon
        budgets = [model.at(epoch - now + t).budgets for t in range(self.episode.horizon)]
        planned = replace(self.episode, transitions=self.transitions, budgets=budgets)
        step = wcmdp.relax(planned, counts / counts.sum(), now).plan[0]
        active = np.floor(step[:, 1] * counts.sum() + 1e-7).astype(int)
        return np.column_stack([counts - active, active])


def posterior_mean(seen):
    counts = seen + (np.array([matrix.toarray() for matrix in MODEL.transitions]) > 0)
    return counts / counts.sum(axis=-1, keepdims=True)


def actions_of(model, policy, truth):
    return wcmdp.simulate(model, policy, 23, 3, truth=truth, record=True).actions


@pytest.mark.parametrize("selective", [False, True])  # the second starts afresh on each plan
@pytest.mark.parametrize(
    ("terms", "episodes"),
    [
        ({}, 1),
        ({}, 2),
        ({"discount": 0.7}, 2),
        ({"terminal": [0, 3, 1]}, 1),
        ({"carry": True}, 1),
        ({"targets": {"few": {"measure": [1, 0, 0], "at_most": 0.2, "start": 2, "penalty": 3}}}, 2),
    ],
)
def test_the_mean_acts_as_a_plain_loop_does(terms, episodes, selective):
    episode = replace(MODEL, **terms)
    model = wcmdp.repeated(episode, episodes)
    truth = wcmdp.repeated(replace(TRUTH, **terms), episodes)
    learner = wcmdp.Learner(wcmdp.LPUpdate(selective=selective), by="mean")
    expected = actions_of(model, PlainLearner(episode, posterior_mean), truth)
    assert np.array_equal(actions_of(model, learner, truth), expected)


@pytest.mark.parametrize("solver", ["structured", "highs"])
def test_it_keeps_its_transitions_for_so_many_epochs(solver):
    model, truth = wcmdp.repeated(MODEL, 2), wcmdp.repeated(TRUTH, 2)
    learner = wcmdp.Learner(by="mean", every=3)
    result = wcmdp.simulate(model, learner, 23, 3, truth=truth, record=True, solver=solver)
    expected = actions_of(model, PlainLearner(MODEL, posterior_mean, every=3), truth)
    assert np.array_equal(result.actions, expected)
    assert (result.resolves == 9).all()


def test_a_large_sparse_model_is_solved_as_when_it_is_built_anew():
    model = families.random(30, horizon=4, structure="tridiagonal")
    quick, anew = (
        actions_of(model, wcmdp.Learner(wcmdp.LPUpdate(selective=s), by="mean"), None)
        for s in (False, True)
    )
    assert np.array_equal(quick, anew)


def test_sampling_acts_as_often_as_acting_is_better_under_the_prior():
    """Acting costs 0.25, and wins p − q for uniform p and q: that is more with the chance 9/32."""
    rewards = [[0, -0.25], [1, 0]]
    model = wcmdp.Model(np.full((2, 2, 2), 0.5), rewards, [[[0, 1]] * 2], [0.5], [1, 0], 2)
    actions = wcmdp.simulate(model, wcmdp.Learner(), 2, 600, record=True).actions
    assert_mean(actions[:, 0, 0, 1], 9 / 32)


def moves_log(counts):
    """A log in which each move [type, action, state, next] is an arm of its own."""
    moves = np.argwhere(counts).repeat(counts[counts > 0], axis=0)
    kind, action, state, next_state = moves.T
    arms = np.arange(len(moves))
    return {
        "arm": np.tile(arms, 2),
        "epoch": np.repeat([0, 1], len(moves)),
        "type": np.tile(kind, 2).astype(str),
        "state": np.append(state, next_state).astype(str),
        "action": np.tile(action, 2).astype(str),
    }


LOGGED = np.random.default_rng(0).integers(1, 9, (2, 2, 3, 3))
LABELS = {"states": ["0", "1", "2"], "actions": ["0", "1"]}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_evidence_the_mean_is_a_new_fit_of_the_longer_log():
    def fitted(counts):
        fit = wcmdp.estimate(moves_log(counts), type="type", **LABELS)
        return fit.model(**TERMS, initial=[0.4, 0.3, 0.3])

    def refit(seen):
        return fitted(LOGGED + np.array([seen[:, :3, :3], seen[:, 3:, 3:]])).transitions

    model = fitted(LOGGED)
    expected = actions_of(model, PlainLearner(model, refit), "posterior")
    assert np.array_equal(actions_of(model, wcmdp.Learner(by="mean"), "posterior"), expected)
    assert not np.array_equal(actions_of(model, wcmdp.LPUpdate(), "posterior"), expected)

    long = wcmdp.repeated(model, 2)
    drawn = wcmdp.draw_model(long, 3)
    assert drawn.digest == wcmdp.repeated(wcmdp.draw_model(model, 3), 2).digest
    assert wcmdp.simulate(long, wcmdp.Learner(), 10, 1, truth="posterior").gap[0] > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_after_a_log_with_gaps_the_prior_is_as_wide_as_the_fits_posterior():
    log = moves_log(10 * LOGGED[:1])
    log["epoch"][-100:] = 2
    model = wcmdp.estimate(log, **LABELS, gaps="rest").model(**TERMS, initial=[1, 0, 0])
    assert model.evidence.refits is not None
    prior, rng = prior_of(model), np.random.default_rng(0)
    assert prior.mean().chances == pytest.approx(model.at(0).transitions.data)
    own = np.array([prior.draw(rng).chances for _ in range(300)])
    fits = np.array([wcmdp.draw_model(model, seed).transitions for seed in range(300)])
    assert own.var(axis=0).sum() == pytest.approx(fits.var(axis=0).sum(), rel=0.2)


@pytest.mark.parametrize(
    "policy", [wcmdp.LPUpdate(rounding="knapsack"), wcmdp.IDPolicy(), wcmdp.Whittle()], ids=repr
)
def test_the_informed_policy_is_the_policy_on_the_truth(policy):
    informed = actions_of(MODEL, wcmdp.Informed(policy), TRUTH)
    assert np.array_equal(informed, actions_of(TRUTH, policy, None))


@pytest.mark.parametrize(
    "policy", [wcmdp.LPUpdate(rounding="knapsack"), wcmdp.LPIndex(), wcmdp.Whittle()], ids=repr
)
def test_other_policies_learn_too(policy):
    def truth(seed):
        return families.uniform_rows(types=2, horizon=12, seed=seed)

    policies = {"a": wcmdp.Learner(policy, every=3), "b": wcmdp.AtRandom()}
    assert wcmdp.compare(truth(0), policies, 200, 12, truth=truth)["difference_high"][0] < 0


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: wcmdp.Controller(MODEL, wcmdp.Learner()), "fit the log again"),
        (lambda: wcmdp.Controller(MODEL, wcmdp.Informed()), "only a simulation"),
        (lambda: wcmdp.exact_value(MODEL, 2, wcmdp.Learner()), "does not list"),
        (lambda: wcmdp.check_policy(wcmdp.Learner(), families.channels()), "every move"),
        (lambda: wcmdp.simulate(MODEL, wcmdp.Learner(wcmdp.FTVA()), 4, 1), "cannot run FTVA"),
    ],
)
def test_what_it_cannot_do_is_refused(use, message):
    with pytest.raises(wcmdp.NotApplicableError, match=message):
        use()
