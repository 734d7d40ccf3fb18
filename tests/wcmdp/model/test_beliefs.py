"""Arms that are seen only when acted on, against Liu and Zhao's index and plain hidden arms."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from wcmdp import families

RNG = np.random.default_rng(0)
MOVES = (RNG.dirichlet(np.ones(3), (2, 3, 3)) + np.eye(3)) / 2
TRUE = wcmdp.Model.of_types(
    MOVES,
    RNG.random((2, 3, 3)),
    np.tile([0, 1, 2], (1, 3, 1)),
    [0.3],
    [[0.3, 0.1, 0.1], [0, 0.2, 0.3]],
    5,
    discount=0.9,
    terminal=[3, 1, 0],
    states=["good", "fair", "poor"],
    actions=["wait", "call", "visit"],
    types=["a", "b"],
)
SEEN = wcmdp.seen_when_acted(TRUE)


@pytest.mark.parametrize(
    ("p01", "p11", "discount", "bad", "good"),
    [
        (0.2, 0.8, 0.9, [0.2, 0.386282, 0.506141, 0.577399], [0.8, 0.762332, 0.735010, 0.716460]),
        (0.2, 0.8, 1, [0.2, 0.392857, 0.518987, 0.594719], [0.8, 0.772727, 0.752475, 0.738494]),
        (0.8, 0.4, 0.9, [0.8, 0.517241, 0.680804, 0.648286], [0.4, 0.685315, 0.625, 0.677211]),
    ],
)
def test_liu_and_zhaos_index(p01, p11, discount, bad, good):
    model = families.channels(p01, p11, discount=discount)
    index = dict(zip(model.states, wcmdp.whittle_indices(model), strict=True))
    found = [index[f"{state}+{k}"] for state in ("bad", "good") for k in (1, 2, 3, 4)]
    assert found == pytest.approx(bad + good, abs=2e-6)


def plain_reward(policy, rng, n=40):
    """Of arms whose true states the controller is never told."""
    controller, kind = wcmdp.Controller(SEEN, policy, int(rng.integers(1000))), np.arange(n) % 2
    start = TRUE.initial.reshape(2, 3)[kind] * 2
    state = (start.cumsum(axis=1) > rng.random((n, 1))).argmax(axis=1)
    last, since, acted, total = np.full(n, None), np.zeros(n, int), np.zeros(n, int), 0.0
    for epoch in range(5):
        action = controller.act(
            epoch, last, types=kind, since=since, last_actions=acted, by="index"
        )
        total += 0.9**epoch * TRUE.rewards[3 * kind + state, action].mean()
        shown = action > 0
        last[shown], acted[shown], since = state[shown], action[shown], since * ~shown + 1
        state = (MOVES[kind, action, state].cumsum(axis=1) > rng.random((n, 1))).argmax(axis=1)
    return total + 0.9**5 * TRUE.terminal[state].mean()


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.InTurn()], ids=repr)
def test_beliefs_earn_what_hidden_arms_do(policy):
    rng = np.random.default_rng(1)
    plain = [plain_reward(policy, rng) for _ in range(100)]
    simulated = wcmdp.simulate(SEEN, policy, 40, 1000).reward
    standard_error = np.hypot(np.std(plain) / 10, simulated.std() / 31)
    assert abs(np.mean(plain) - simulated.mean()) < 4 * standard_error


def test_resting_loses_nothing_by_not_seeing():
    idle = [replace(model, budgets=[0]) for model in (TRUE, SEEN)]
    assert wcmdp.relax(idle[0]).value == pytest.approx(wcmdp.relax(idle[1]).value)
    assert wcmdp.relax(SEEN).value < wcmdp.relax(TRUE).value


def test_the_default_memory_is_where_the_belief_settles():
    """A channel's belief is 0.5 ± 0.5 · 0.6^K, and 0.6^17 < 0.0002 < 0.6^16."""
    model = wcmdp.seen_when_acted(families.channels().underlying)
    assert model.states[16:18] == ("bad+17", "good+1") and model.states[-1] == "unseen+17"


def test_in_turn_goes_round_whatever_the_blocks():
    model = families.channels(budget=0.25, horizon=9, memory=6)
    result = wcmdp.simulate(model, wcmdp.InTurn(), 8, 20, record=True)
    served = {model.states[s].partition("+")[2] for s in np.nonzero(result.actions[:, 4:, :, 1])[2]}
    assert served == {"4"} and (result.actions[..., 1].sum(axis=2) == 2).all()
    whole = wcmdp.simulate(SEEN, wcmdp.InTurn(), 7, 6).reward
    assert [
        wcmdp.run_replicas(wcmdp.Problem(SEEN, 7), wcmdp.InTurn(), i, 1, 0).reward[0]
        for i in range(6)
    ] == list(whole)
    small = families.channels(budget=0.5, horizon=3, memory=2)
    assert wcmdp.exact_value(small, 2, wcmdp.InTurn()) == pytest.approx(3 * 0.5 * 0.5)
    with pytest.raises(wcmdp.NotApplicableError, match="seen only when acted on"):
        wcmdp.check_policy(wcmdp.InTurn(), TRUE)


def test_orders_show_each_arms_chances():
    controller = wcmdp.Controller(families.channels(budget=0.34), wcmdp.LPUpdate())
    table = controller.orders(None, ["good", "bad", None], since=[1, 2, None]).columns()
    assert table["chance_good"] == pytest.approx([0.8, 0.32, 0.5])
    assert table["action"] == ["sense", "wait", "wait"]
    for states, more, why in [(["good"], {}, "give since="), (["good"], {"since": [0]}, "from 1")]:
        with pytest.raises(wcmdp.ModelError, match=why):
            controller.act(0, states, **more)


@pytest.mark.parametrize("field", ["costs", "allowed"])
def test_what_depends_on_the_unseen_state_is_refused(field):
    values = np.array(getattr(TRUE, field))
    values[..., 1, 2] = 0
    with pytest.raises(wcmdp.ModelError, match="'visit' depends on the state"):
        wcmdp.seen_when_acted(replace(TRUE, **{field: values}))


@pytest.mark.parametrize("suffix", ["yaml", "json", "npz"])
def test_a_file_holds_the_true_states(tmp_path, suffix):
    started = replace(SEEN, initial=np.eye(SEEN.n_states)[3], budgets=[0.2], horizon=7)
    frozen = [SEEN.transitions, *[[SEEN.transitions[0]] * 3] * 4]
    two = {"costs": SEEN.costs.repeat(2, 0), "budgets": [0.3, 0.2], "resources": None}
    for model, is_beliefs in [
        (SEEN, True),
        (started, True),
        (replace(SEEN, rewards=2 * SEEN.rewards), False),
        (replace(SEEN, transitions=frozen, underlying=None), False),
        (replace(SEEN, senses=None, **two), False),
    ]:
        wcmdp.save_model(model, tmp_path / f"m.{suffix}")
        again = wcmdp.load_model(tmp_path / f"m.{suffix}")
        assert (again.digest, again.states) == (model.digest, model.states)
        assert (again.underlying is not None) == is_beliefs


def test_a_truth_is_seen_as_rarely_as_the_model():
    model, truth = families.channels(memory=5), families.channels(0.3, 0.9, memory=5)
    rewards = [
        wcmdp.simulate(model, wcmdp.LPUpdate(), 20, 5, truth=form).reward.tolist()
        for form in (truth, truth.underlying, families.channels(0.3, 0.9))
    ]
    assert rewards[0] == rewards[1] == rewards[2]
    assert rewards[0] != wcmdp.simulate(model, wcmdp.LPUpdate(), 20, 5).reward.tolist()


def test_a_template_of_beliefs_keeps_its_changes_or_is_refused():
    log = {"arm": [0] * 3, "epoch": [1, 2, 3], "state": ["good", "bad", "good"], "action": [1] * 3}
    template = replace(families.channels(memory=2), budgets=[0.4])
    assert wcmdp.estimate(log, template).model().budgets.tolist() == [0.4]
    with pytest.raises(wcmdp.ModelError, match="changed after seen_when_acted"):
        wcmdp.estimate(log, replace(template, rewards=10 * template.rewards))


def test_combine_refuses_beliefs_and_both_of_its_remedies_agree():
    parts = {"a": families.channels(memory=3), "b": families.channels(0.3, 0.9, memory=3)}
    with pytest.raises(wcmdp.ModelError, match="type 'a' is a model of beliefs"):
        wcmdp.combine(parts)
    seen = wcmdp.seen_when_acted(wcmdp.combine({k: m.underlying for k, m in parts.items()}), 3)
    plain = wcmdp.combine({k: replace(m, underlying=None) for k, m in parts.items()})
    assert seen.states == plain.states
    assert wcmdp.relax(seen).value == pytest.approx(wcmdp.relax(plain).value)
