"""With `unlogged`, a log without its works gives the fit of the log with them."""

from dataclasses import replace

import numpy as np
import pytest

import wcmdp
from tests.wcmdp.estimation.logs import as_log, treated
from wcmdp.files.template import Template

NEW = [[1, 0, 0]] * 3
WEAR = np.array([[[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], NEW])
SLOW_WEAR = np.array([[[0.98, 0.02, 0], [0, 0.95, 0.05], [0, 0, 1]], NEW])
WHEN_POOR = [0, 0, 0.5]
MODEL = wcmdp.Model(
    transitions=[[[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], NEW],
    rewards=[[2, 2], [1, 1], [0, 0]],
    costs=[[[0, 1]] * 3],
    budgets=[0.1],
    initial=[1, 0, 0],
    horizon=5,
)
ONLY_REST = Template(MODEL, open_actions=(1,))


@pytest.mark.parametrize("options", [{}, {"gaps": "same"}, {"type": "type"}, {"recorded": "after"}])
def test_without_gaps_it_is_the_fit_with_the_works(options):
    state, action = treated(np.random.default_rng(0), [WEAR] * 10, 300, WHEN_POOR)
    if "recorded" in options:
        state, action = state[:, 1:], action[:, :-1]
    log = as_log(state, action, type=np.indices(state.shape)[0] % 2)
    with_works = wcmdp.estimate(log, MODEL, **options)
    fit = wcmdp.estimate(log, MODEL, action=None, unlogged="1", **options)
    assert np.array_equal(fit.counts, with_works.counts)
    assert np.array_equal(fit.transitions, with_works.transitions)
    assert fit.model().from_log["unlogged"] == ["1"]
    assert f"read as '1': {with_works.counts[:, 1].sum()}." in "".join(fit.explain())


@pytest.mark.parametrize(
    ("template", "logged"), [(MODEL, 0), (ONLY_REST, 0), (MODEL, 0.5)], ids=["all", "rest", "half"]
)
def test_across_gaps_it_finds_the_wear_that_the_works_hide(template, logged):
    rng = np.random.default_rng(1)
    state, action = treated(rng, [WEAR] * 24, 3000, WHEN_POOR)
    is_seen = rng.random(state.shape) < 0.3
    # Works are logged at some of the visits alone.
    log = as_log(state, action * (rng.random(state.shape) < logged), is_seen)
    fit = wcmdp.estimate(log, template, gaps="rest", unlogged="1")
    draws = fit.from_log["draws"][:, 0, 0]
    assert draws.std(axis=0).max() < 0.012
    for rest in (fit.transitions[0, 0], draws.mean(axis=0)):
        assert (np.abs(rest - WEAR[0]) <= 4 * draws.std(axis=0) + 1e-9).all()
    assert fit.transitions[0, 1, 2, 0] > 0.95
    assert not np.tril(fit.counts[0, 0], -1).any()
    assert not any("No arm took" in line for line in fit.explain())


@pytest.mark.filterwarnings("ignore::wcmdp.errors.LogWarning")
def test_hidden_types_with_gaps_do_not_heal_either():
    rng = np.random.default_rng(2)
    halves = [treated(rng, [moves] * 30, 200, WHEN_POOR) for moves in (WEAR, SLOW_WEAR)]
    state, action = np.concatenate(halves, axis=1)
    log = as_log(state, action, rng.random(state.shape) < 0.6)
    fit = wcmdp.estimate(log, MODEL, action=None, gaps="rest", unlogged="1", hidden_types=2)
    for rows in (fit.transitions, fit.from_log["classes"], fit.from_log["draws"]):
        assert not np.tril(rows[..., 0, :, :], -1).any()
    assert np.sort(fit.transitions[:2, 0, 0, 1]) == pytest.approx([0.02, 0.2], abs=0.03)
    assert not np.tril(wcmdp.draw_model(fit.model(), 0).transitions[0].toarray(), -1).any()


def test_a_later_log_is_read_in_the_same_way():
    rng = np.random.default_rng(3)
    patched = np.array([WEAR[0], [[0, 1, 0]] * 3])  # the types differ only in what the work does
    halves = [treated(rng, [moves] * 20, 100, WHEN_POOR) for moves in (WEAR, patched)]
    log = as_log(*np.concatenate(halves, axis=1))
    fit = wcmdp.estimate(log, ONLY_REST, action=None, unlogged="1", hidden_types=2)
    types = wcmdp.read_arms(log, fit.model())["type"]
    assert list(types) == list(fit.arms()["type"])
    assert (np.array(types[:100]) != types[100:]).mean() > 0.9


@pytest.mark.parametrize(
    ("template", "unlogged", "message"),
    [
        (None, "1", "needs a template with the transitions at rest"),
        (Template(MODEL, open_actions=(0,)), "1", "needs a template with the transitions at rest"),
        (replace(MODEL, transitions=np.full((2, 3, 3), 1 / 3)), "1", "rules out some move"),
        (MODEL, "0", "the actions besides rest are"),
        (MODEL, "mend", "unlogged is 'mend'"),
    ],
)
def test_refusals(template, unlogged, message):
    log = {"arm": [1, 1], "epoch": [0, 1], "state": [2, 0]}
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.estimate(log, template, action=None, unlogged=unlogged)
