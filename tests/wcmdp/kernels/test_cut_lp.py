"""The LP with cuts, and its whole optimum, against SciPy's solvers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import wcmdp
from tests.models import awkward_model
from wcmdp import families
from wcmdp.policies.lookahead import cuts
from wcmdp.policies.lookahead.cuts import stages_without_cuts


def optimum(lp, counts, whole):
    pairs, resources = len(lp.loss), len(lp.exact)
    is_cut = np.arange(len(lp.limits)) >= resources
    lower = np.where(np.r_[lp.exact, np.zeros(is_cut.sum(), bool)], lp.limits, -np.inf)
    totals = np.pad(np.repeat(np.eye(len(counts)), lp.actions, axis=1), ((0, 0), (0, 1)))
    rows = [
        LinearConstraint(np.c_[lp.rows.T, -1.0 * is_cut], lower, lp.limits),
        LinearConstraint(totals, counts, counts),
    ]
    return milp(
        np.r_[np.nan_to_num(lp.loss, posinf=0), 1],
        constraints=rows,
        integrality=np.r_[np.full(pairs, whole), 0],
        bounds=(0, np.r_[np.where(np.isinf(lp.loss), 0, np.inf), np.inf]),
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("seed", range(30))
def test_values_slopes_and_whole_actions_are_optimal(seed, monkeypatch):
    monkeypatch.setattr(cuts, "RELATIVE_GAP", 0.0)
    rng = np.random.default_rng(seed)
    model = awkward_model(seed) if seed % 5 else families.three_state(3)
    problem = wcmdp.Problem(model, 12)
    slopes = rng.normal(size=(model.n_states * model.n_actions, 12))
    intercepts = rng.normal(size=12)
    balance_slopes = np.zeros((12, model.n_resources))
    stage = stages_without_cuts(problem)[0].with_cuts(slopes, intercepts, balance_slopes, draws=1)
    stage = replace(stage, reachable=np.arange(model.n_states))
    balances = np.zeros((3, model.n_resources))
    counts = rng.multinomial(12, rng.dirichlet(np.ones(model.n_states), 3))

    means = stage.sample_means(counts[:, None], balances)
    expected = [stage.reward_scale * (optimum(stage.lp, x, 0) + stage.constant) for x in counts]
    assert means.losses == pytest.approx(expected, abs=1e-6)
    assert (means.losses[0] + (counts - counts[0]) @ means.slopes[0] <= means.losses + 1e-6).all()

    actions, cut_short, _ = stage.decide(wcmdp.Block(problem, 3), 0, counts, 20_000)
    values = actions.reshape(3, -1) @ np.nan_to_num(stage.lp.loss, posinf=0)
    values += stage.cut_values(actions, balances).max(axis=1)
    assert not cut_short.any()
    assert values == pytest.approx([optimum(stage.lp, x, 1) for x in counts], abs=1e-5)
