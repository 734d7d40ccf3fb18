"""Exact values against closed forms, brute force over arms, and the simulator."""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np
import pytest

import wcmdp
from tests.closed_forms import two_state_gap
from tests.models import three_products
from wcmdp import Choice, Problem, exact_value, families
from wcmdp.counting.stages import make_stages
from wcmdp.counting.work import Meter

ROUND_OFF = 1e-11


def varied(seed=0, states=3, actions=3, resources=2, horizon=3):
    """Rewards of both signs, forbidden actions, a discount, and all data varying in time."""
    rng = np.random.default_rng(seed)
    costs = rng.integers(0, 4, (horizon, resources, states, actions)) / 2
    allowed = rng.random((horizon, states, actions)) < 0.8
    costs[..., 0], allowed[..., 0] = 0, True
    return wcmdp.Model(
        transitions=rng.dirichlet(np.full(states, 0.6), (horizon, actions, states)),
        rewards=rng.normal(size=(horizon, states, actions)) + 0.5 * np.arange(actions),
        costs=costs,
        budgets=rng.uniform(0.2, 0.6, (horizon, resources)),
        initial=rng.dirichlet(np.ones(states)),
        horizon=horizon,
        allowed=allowed,
        discount=0.9,
    )


def with_exact_budget(seed=0):
    """Three actions that cost 0, 1 and 2 of an exact budget."""
    model = families.random(states=2, actions=3, horizon=3, budget=0.7, seed=seed)
    return replace(model, costs=[[[0, 1, 2]] * 2], senses=["=="])


def brute_force(model, n):
    """Backward induction on the states of individual arms."""
    problem = Problem(model, n)
    model, values = problem.model, np.zeros((model.n_states,) * n)
    for data in map(model.at, reversed(range(model.horizon))):
        moves = data.transitions.toarray().reshape(model.n_states, model.n_actions, -1)
        later, values = values, np.full(values.shape, -np.inf)
        for states in np.ndindex(values.shape):
            for actions in itertools.product(range(model.n_actions), repeat=n):
                excess = data.costs[:, states, actions].sum(axis=1) - n * data.budgets
                excess = np.where(model.exact, abs(excess), excess)
                if data.allowed[states, actions].all() and (excess < 1e-9).all():
                    mean = later
                    for row in moves[states, actions]:
                        mean = np.tensordot(row, mean, 1)
                    values[states] = max(values[states], data.rewards[states, actions].sum() + mean)
    return values[tuple(np.repeat(np.arange(model.n_states), problem.start))] / n


@pytest.mark.parametrize(
    ("model", "n"),
    [
        (varied(0), 3),
        (varied(1, states=2), 4),
        (varied(2, states=1), 3),
        (varied(3, actions=1), 3),
        (varied(4, resources=0), 2),
        (varied(5, horizon=1), 3),
        (with_exact_budget(), 4),
        (families.eight_state(horizon=7), 2),
        (families.bernoulli_bandit(horizon=3, budget=0.5), 2),
    ],
)
def test_the_optimum_is_that_of_brute_force_over_arms(model, n):
    assert exact_value(model, n) == pytest.approx(brute_force(model, n), abs=ROUND_OFF)


@pytest.mark.parametrize(("n", "optimum"), [(100, 0.7522570377), (1000, 0.7581588126)])
def test_optima_of_the_degenerate_example(n, optimum):
    assert exact_value(families.degenerate_two_state(), n) == pytest.approx(optimum, abs=1e-10)


@pytest.mark.parametrize(
    ("budget", "n", "gap"),
    [
        (0.5, 10, 0.0615234375),
        (0.5, 100, 0.0198973093),
        (0.3, 12, 0.1018920898),
        (0.3, 1002, 0.0011976048),
        (0.29, 100, 9.88e-8),
    ],
)
def test_two_state_gaps(budget, n, gap):
    found = 2 * budget - exact_value(families.two_state(budget), n, wcmdp.LPUpdate())
    assert found == pytest.approx(gap, abs=1e-10)
    assert found == pytest.approx(two_state_gap(budget, n), abs=1e-12)


GENERAL = [
    *(
        wcmdp.LPUpdate(selective, rounding)
        for selective in (False, True)
        for rounding in ("floor", "randomized", "nearest")
    ),
    wcmdp.MILPUpdate(),
    wcmdp.RollingLPUpdate(window=2),
]
BANDIT = [*GENERAL, wcmdp.OccupationMeasure(), wcmdp.LPIndex(), wcmdp.LPPriority(), wcmdp.Whittle()]
CASES = {
    "varied": (varied(7), 4, [*GENERAL, wcmdp.OccupationMeasure()]),
    "exact, three actions": (with_exact_budget(1), 6, GENERAL),
    "bandit": (
        replace(families.random(3, horizon=3, budget=0.45, seed=2), discount=0.8),
        5,
        BANDIT,
    ),
    "exact bandit": (families.three_state(horizon=4), 6, BANDIT),
}


@pytest.mark.filterwarnings("ignore:the randomized rounding")
@pytest.mark.parametrize(
    ("case", "policy"), [(case, policy) for case in CASES for policy in CASES[case][2]], ids=str
)
def test_simulation_agrees_and_policy_optimum_and_bound_are_in_order(case, policy):
    model, n, _ = CASES[case]
    value, bound = exact_value(model, n, policy), Problem(model, n).root.value
    assert value - ROUND_OFF <= exact_value(model, n) <= bound + ROUND_OFF
    run = wcmdp.simulate(model, policy, n, replicas=2048, seed=1)
    for estimates in (run.reward, bound - run.gap):
        error = estimates.std(ddof=1) / np.sqrt(len(estimates))
        assert abs(estimates.mean() - value) <= 4.5 * error + ROUND_OFF


@dataclass
class Greedy:
    """The optimal policy of `two_state(0.5)`. `meddle` stands for what else a user's code does."""

    meddle: object = lambda rng: 0

    def decide(self, model, epoch, counts, rng):
        active = min(counts[0], counts.sum() // 2) - self.meddle(rng)
        return [[counts[0] - active, active], [counts[1], 0]]


def test_a_deterministic_policy_needs_no_choices():
    value = exact_value(families.two_state(0.5), 10, Greedy())
    assert value == pytest.approx(1 - 0.0615234375, abs=ROUND_OFF)


@pytest.mark.parametrize(
    "policy",
    [
        Greedy(lambda rng: rng.integers(2)),
        Greedy(lambda rng: rng.spawn(1)[0].integers(2)),
        Greedy(lambda rng, turns=itertools.cycle([0, 1]): next(turns)),  # noqa: B008
        wcmdp.FTVA(),
    ],
)
def test_a_policy_of_unknown_law_is_refused(policy):
    with pytest.raises(wcmdp.NotApplicableError, match="add a method `choices"):
        exact_value(families.two_state(0.5), 10, policy)


class Coin(Greedy):
    """Tosses one coin at the start, and is greedy throughout or rests throughout."""

    heads = 0.25

    def choices(self, problem, epoch, counts, memory):
        greedy, resting = self.decide(None, epoch, counts, None), np.outer(counts, [1, 0])
        if memory is None:
            return [Choice(self.heads, greedy, "heads"), Choice(0.75, resting, "tails")]
        return [Choice(1.0, greedy if memory == "heads" else resting, memory)]


def test_choices_carry_a_memory():
    value = exact_value(families.two_state(0.5, horizon=3), 10, Coin())
    assert value == pytest.approx(0.25 * (1.5 - 2 * 0.0615234375), abs=ROUND_OFF)


def test_wrong_decisions_are_refused():
    with pytest.raises(wcmdp.InfeasibleActionError, match="uses 5 of resource"):
        exact_value(families.two_state(0.3), 10, Greedy())
    unfair = Coin()
    unfair.heads = 0.5
    with pytest.raises(wcmdp.InfeasibleActionError, match=r"sum to 1\.25"):
        exact_value(families.two_state(0.5), 10, unfair)


@pytest.mark.parametrize("policy", [None, wcmdp.LPUpdate()])
@pytest.mark.parametrize(
    ("model", "n"),
    [
        (families.two_state(), 10**8),
        (families.two_state(), 50_000),
        (families.two_state(horizon=20_000), 100),
        (families.random(), 30),
        (families.random(5000, horizon=20, structure="tridiagonal"), 10),
        (families.random(5000, horizon=20, structure="tridiagonal"), 10**8),
    ],
)
def test_a_large_case_is_refused_at_once_with_its_size(model, n, policy):
    began = time.process_time()
    with pytest.raises(wcmdp.TooLargeError, match=rf"n={n:,}.* populations.* limit is"):
        exact_value(model, n, policy)
    assert time.process_time() - began < 2


def fleet(seed, sizes, arms):
    parts = {str(i): varied(10 * seed + i, size, 2, 1) for i, size in enumerate(sizes)}
    return wcmdp.combine(parts, np.divide(arms, sum(arms)))


@pytest.mark.parametrize(
    ("sizes", "arms"), [((2, 3), (2, 1)), ((2, 1, 2), (1, 1, 1)), ((2, 2, 2), (1, 0, 2))]
)
def test_with_types_the_optimum_and_the_policies_agree_with_single_arms(sizes, arms):
    model, n = fleet(len(sizes), sizes, arms), sum(arms)
    untyped = replace(model, types=None, type_sizes=None)  # counted as if arms could change type
    untyped = replace(untyped, initial=Problem(model, n).model.initial)
    assert exact_value(model, n) == pytest.approx(brute_force(model, n), abs=ROUND_OFF)
    assert exact_value(model, n, wcmdp.Lookahead()) == pytest.approx(exact_value(model, n))
    for policy in (wcmdp.LPUpdate(), wcmdp.AtRandom()):
        assert exact_value(model, n, policy) == pytest.approx(exact_value(untyped, n, policy))


def test_populations_are_counted_within_each_type():
    model = families.heterogeneous(4, states=9, horizon=2, budget=0.25)
    (stage, _) = make_stages(Problem(model, 4), Meter(""))
    assert len(stage.landings(stage.all_arms)) == 9**4
    with pytest.raises(wcmdp.TooLargeError, match=r"3\.49e\+09 populations"):  # 9¹⁰
        exact_value(families.heterogeneous(10, states=9), 10)


def test_the_three_products_of_nadarajah_and_cire():
    assert 3 * wcmdp.relax(three_products()).value == pytest.approx(69.6667, abs=5e-5)
    assert 3 * exact_value(three_products(), 3) == pytest.approx(49)


@pytest.mark.parametrize(("n", "optimum"), [(2, -3.8275), (3, -3.9031), (4, -3.9908), (5, -4.0899)])
def test_the_machines_of_ggf_wcmdp(n, optimum):
    """From x-tu/GGF-wcMDP. A first epoch in a fourth state draws the independent uniform starts."""
    start = [1 / 3, 1 / 3, 1 / 3, 0]
    run = [[0.8, 0.2, 0, 0], [0, 0.8, 0.2, 0], [0, 0, 1, 0], start]
    rewards = [[0, -1], [-1 / 6, -1], [-2 / 3, -1], [0, -np.inf]]
    moves = [run, [[0.8, 0.2, 0, 0]] * 4]
    model = wcmdp.Model(moves, rewards, [[[0, 1]] * 4], [1 / n], [0, 0, 0, 1], discount=0.95)
    assert exact_value(model, n) / 0.95 == pytest.approx(optimum, abs=6e-5)
