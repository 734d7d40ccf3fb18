"""An action that nobody took has no effect, and a template may speak for some actions only."""

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import as_log, panel

pytestmark = pytest.mark.filterwarnings("ignore::wcmdp.errors.LogWarning")

RULES = {"rewards": [[1, 1], [0, 0]], "costs": [[[0, 1]] * 2], "budgets": [0.1], "horizon": 4}
HARDY = np.array([[[0.95, 0.05], [0.6, 0.4]]] * 2)
FRAIL = np.array([[[0.6, 0.4], [0.1, 0.9]]] * 2)
WEAR = np.array([[[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], [[1, 0, 0]] * 3])
TEMPLATE = """
states: [0, 1, 2]
actions: [0, 1]
rewards: [[2, 2], [1, 1], [0, 0]]
costs: [0, 1]
budgets: 0.1
horizon: 5
"""


def two_kinds(rng):
    """States [arm, epoch], of arms that nobody acts on."""
    return np.concatenate([panel(rng, moves, 150, 12, acting=0)[0] for moves in (HARDY, FRAIL)])


def template_with(tmp_path, text):
    path = tmp_path / "template.yaml"
    path.write_text(TEMPLATE + text)
    return wcmdp.load_template(path)


@pytest.mark.parametrize(
    "options",
    [{}, {"type": "type"}, {"gaps": "rest"}, {"hidden_types": 2}],
    ids=lambda options: "".join(options),
)
def test_an_action_that_nobody_took_has_no_effect_in_the_fit_or_on_average(options):
    rng = np.random.default_rng(0)
    state = two_kinds(rng)
    kept = rng.random(state.shape) < (0.7 if "gaps" in options else 1)
    log = as_log(state, 0 * state, kept, type=np.indices(state.shape)[0] // 30)
    fit = wcmdp.estimate(log, actions=[0, 1], **options)
    assert np.array_equal(fit.transitions[:, 1], fit.transitions[:, 0])
    assert not any(" adds " in line for line in fit.explain())

    model = fit.model(**RULES)
    rewards = model.at(0).rewards[:, 0]
    values = [wcmdp.draw_model(model, seed).at(0).transitions @ rewards for seed in range(200)]
    by_state = np.reshape(values, (200, -1, 2, 2))  # [draw, type, state, action]
    effects = np.diff(by_state).mean(axis=1)  # of all types together
    spread = effects.std(axis=0)
    assert (np.abs(effects.mean(axis=0)) < 4 * spread / np.sqrt(200)).all()
    assert (spread > 0.15).all()  # it is unknown, and many types do not make it seem known


def test_nor_has_it_one_in_a_state_in_which_no_hidden_type_took_it():
    rng = np.random.default_rng(1)
    state = two_kinds(rng)
    action = state * (rng.random(state.shape) < 0.3)
    fit = wcmdp.estimate(as_log(state, action), hidden_types=2)
    assert np.array_equal(fit.transitions[:, 1, 0], fit.transitions[:, 0, 0])
    assert not np.array_equal(fit.transitions[:, 1, 1], fit.transitions[:, 0, 1])


def test_but_hidden_types_keep_what_the_template_says_of_it():
    state = two_kinds(np.random.default_rng(5))
    template = wcmdp.Model([HARDY[0], [[1, 0], [1, 0]]], initial=[1, 0], **RULES)
    model = wcmdp.estimate(as_log(state, 0 * state), template, hidden_types=2).model()
    for rows in (model.transitions[1], wcmdp.draw_model(model, 0).transitions[1]):
        assert rows.toarray()[:, ::2].sum(axis=1) == pytest.approx(1)


def test_it_follows_rest_although_another_action_was_seen_more():
    state, action = panel(np.random.default_rng(2), WEAR, 100, 8, acting=0.7)
    (rows,) = wcmdp.estimate(as_log(state, action), actions=[0, 1, 2]).transitions
    assert np.array_equal(rows[2], rows[0])


def test_a_row_with_one_next_state_is_worth_its_moves(tmp_path):
    rng = np.random.default_rng(3)
    state, action = panel(rng, WEAR, 200, 8)
    log = as_log(state, action, (rng.random(state.shape) < 0.6) | (action > 0))
    template = template_with(tmp_path, f"transitions: {WEAR.tolist()}")
    fit = wcmdp.estimate(log, template, gaps="rest")
    assert not any("No arm took" in line for line in fit.explain())
    # An arm's last row begins no pair.
    is_last = np.append(np.diff(log["arm"]) != 0, True)
    replaced = np.bincount(log["state"][(log["action"] == 1) & ~is_last])
    assert fit.model().evidence.observations[0, 1] == pytest.approx(replaced, abs=0.1)


@pytest.mark.parametrize("options", [{}, {"gaps": "rest"}, {"gaps": "rest", "type": "type"}])
def test_a_template_gives_one_action_and_the_log_the_other(tmp_path, options):
    rng = np.random.default_rng(4)
    state, action = panel(rng, WEAR, 300, 6, acting=0)
    kept = rng.random(state.shape) < (0.7 if options else 1)
    log = as_log(state, action, kept, type=np.indices(state.shape)[0] % 2)
    template = template_with(tmp_path, "transitions: {1: [[1, 0, 0], [1, 0, 0], [0.9, 0.1, 0]]}")
    fit = wcmdp.estimate(log, template, **options)
    alone = wcmdp.estimate(log, actions=[0, 1], **options)
    assert fit.transitions[:, 0] == pytest.approx(alone.transitions[:, 0], abs=2e-3)
    assert np.allclose(fit.transitions[:, 1], [[1, 0, 0], [1, 0, 0], [0.9, 0.1, 0]])
    assert False not in list(fit.checks()["passed"])
    assert not any("no chance" in line for line in fit.explain())

    wcmdp.save_model(fit.model(), tmp_path / "fitted.yaml")
    drawn = wcmdp.draw_model(wcmdp.load_model(tmp_path / "fitted.yaml"), 1)
    assert drawn.digest == wcmdp.draw_model(fit.model(), 1).digest
    assert drawn.at(0).transitions.toarray()[1::2, 2].max() == 0  # a replacement is never worn out


def test_rest_does_not_borrow_what_the_template_says_of_an_action(tmp_path):
    log = {"arm": [1] * 4, "epoch": range(4), "state": [0, 1, 2, 0], "action": [0, 0, 1, 0]}
    template = template_with(tmp_path, "transitions: {1: [[1, 0, 0], [1, 0, 0], [1, 0, 0]]}")
    fit = wcmdp.estimate(log, template)
    assert fit.transitions[0, 0, 2].tolist() == [0, 0, 1]
    table = fit.thin_rows()
    rows = zip(table["state"], table["action"], strict=True)
    sources = dict(zip(rows, table["source"], strict=True))
    assert sources["2", "0"] == "no move: the arm stays"
    assert sources["0", "0"] == "its own frequencies"
    assert sources["0", "1"] == "the template's row"


@pytest.mark.parametrize(
    "types",
    [
        "types: [a, b]\ninitial: [[.5, 0, 0], [.5, 0, 0]]\ntransitions: {1: [NEW, USED]}",
        "types: {a: {transitions: {1: NEW}}, b: {transitions: {0: null, 1: USED}}}",
    ],
)
def test_each_type_may_have_its_own_matrix(tmp_path, types):
    new = [[1, 0, 0]] * 3
    used = [[0, 1, 0]] * 3
    template = template_with(tmp_path, types.replace("NEW", str(new)).replace("USED", str(used)))
    assert template.transitions[:, 1].tolist() == [new, used]
    assert not template.transitions[:, 0].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("transitions: {mend: [[1]]}", "has 'mend'; the actions are"),
        ("transitions: {1: [[1, 0], [1, 0]]}", r"transitions.1 has shape \(2, 2\)"),
        ("transitions: {1: [[1, 0, 0], [1, 0, 0], [0.5, 0, 0]]}", "sums to 0.5"),
        ("transitions: {1: null}", "no action's matrix"),
        ("transitions: [null, [[1, 0, 0], [1, 0, 0], [1, 0, 0]]]", "under their labels"),
    ],
)
def test_wrong_matrices_are_named(tmp_path, text, message):
    with pytest.raises(wcmdp.ModelError, match=message):
        template_with(tmp_path, text)
