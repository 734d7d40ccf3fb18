"""With gaps, the fit is the likelihood's mode, and the draws are its posterior."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import wcmdp
from tests.models import PUBLISHED
from tests.wcmdp.estimation.logs import STICKY, as_log, panel, related_types

TWO = np.array([[[0.85, 0.15], [0.25, 0.75]], [[0.95, 0.05], [0.7, 0.3]]])
PAYOFFS = {"rewards": [[1, 1], [0, 0]], "costs": [[[0, 1]] * 2], "budgets": [0.1], "horizon": 4}


def plain_likelihood(state, action, seen):
    """Of transitions [..., action, state, next], by a product for each pair."""
    pairs = Counter(
        (state[arm, t], tuple(action[arm, t:u]), state[arm, u])
        for arm in range(len(state))
        for t, u in pairwise(np.flatnonzero(seen[arm]))
    )

    def log(moves):
        total = 0.0
        for (first, sequence, last), times in pairs.items():
            law = moves[..., sequence[0], :, :]
            for taken in sequence[1:]:
                law = law @ moves[..., taken, :, :]
            total += times * np.log(law[..., first, last])
        return total

    return log


def test_the_fit_is_the_mode_with_actions_inside_the_gaps():
    rng = np.random.default_rng(0)
    state, action = panel(rng, STICKY, 150, 7)
    seen = rng.random(state.shape) < 0.5
    log = as_log(np.where(seen, state, np.nan), action, seen | (action > 0))
    fit, log_likelihood = wcmdp.estimate(log, gaps="rest"), plain_likelihood(state, action, seen)
    best = optimize.minimize(
        lambda x: -log_likelihood(special.softmax(x.reshape(2, 3, 3), axis=-1)),
        np.log(STICKY).ravel(),
    )
    assert log_likelihood(fit.transitions[0]) == pytest.approx(-best.fun, abs=1e-3)
    assert fit.transitions[0] == pytest.approx(
        special.softmax(best.x.reshape(2, 3, 3), -1), abs=2e-3
    )


def test_draws_of_a_log_of_visits_have_the_posteriors_spread(tmp_path):
    rng = np.random.default_rng(1)
    state, action = panel(rng, TWO, 600, 16)
    fit = wcmdp.estimate(as_log(state, action, action > 0), gaps="rest", actions=[0, 1])
    models = [fit.model(**PAYOFFS)]
    for suffix in ("yaml", "json", "npz"):
        wcmdp.save_model(models[0], tmp_path / f"m.{suffix}")
        assert (
            wcmdp.load_model(tmp_path / f"m.{suffix}").evidence.digest == models[0].evidence.digest
        )
    draws = fit.from_log["draws"][:, 0, :, :, 0].reshape(-1, 4)
    assert any(
        np.allclose(wcmdp.draw_model(models[0], 3).transitions[..., 0].ravel(), d, atol=1e-5)
        for d in draws
    )

    # The posterior itself, by importance sampling from a box around it.
    low, high = (np.clip(draws.mean(axis=0) + k * draws.std(axis=0), 1e-3, 0.999) for k in (-5, 5))
    points = rng.uniform(low, high, (60_000, 4))
    moves = np.stack([points, 1 - points], axis=-1).reshape(-1, 2, 2, 2)
    logs = (
        plain_likelihood(state, action, action > 0)(moves) - np.log(moves).sum(axis=(1, 2, 3)) / 2
    )
    weights = special.softmax(logs)
    gain = [-1, -1, 1, 1]  # its error depends on how those of the rows go together
    for own, exact in zip([*draws.T, draws @ gain], [*points.T, points @ gain], strict=True):
        mean = weights @ exact
        spread = np.sqrt(weights @ (exact - mean) ** 2)
        # 200 draws and about 400 effective points give a mean to 0.09 spreads, and a spread to 6%.
        assert abs(own.mean() - mean) < 0.4 * spread and own.std() == pytest.approx(
            spread, rel=0.25
        )


def test_shrinking_helps_thin_types_with_gaps():
    rng = np.random.default_rng(2)
    truth = (related_types(rng, 12, weight=30) + np.eye(3)) / 2
    state, action = np.concatenate([panel(rng, own, 10, 12) for own in truth], axis=1)
    kinds, seen = np.indices(state.shape)[0] // 10, rng.random(state.shape) < 0.6
    log = as_log(np.where(seen, state, np.nan), action, type=kinds)
    shrunk, plain = (
        np.abs(
            wcmdp.estimate(log, type="type", gaps="rest", prior=prior).transitions - truth
        ).mean()
        for prior in (None, 0)
    )
    assert shrunk < 0.6 * plain


def test_a_move_that_the_template_rules_out_stays_out_unless_a_pair_needs_it():
    wear = [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0, 1]]
    template = wcmdp.Model([wear, wear], np.ones((3, 2)), [[[0, 1]] * 3], [0.1], [1, 0, 0], 2)
    log = {"arm": [1, 1, 2, 2], "epoch": [0, 3, 0, 2], "state": [0, 2, 1, 0], "action": [0] * 4}
    fit = wcmdp.estimate(log, template, gaps="rest")
    for moves in (fit.transitions[0, 0], fit.from_log["draws"][:, 0, 0].max(axis=0)):
        assert moves[0, 2] == 0 == moves[2, 0] and moves[1, 0] > 0


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published instances are not here")
@pytest.mark.parametrize("step", [None, 0.25])
def test_survival_after_a_heart_transplant(step):
    """A fit in continuous time gives 49% over ten years, and Kaplan and Meier's estimate 52%."""
    log = pd.read_csv(PUBLISHED / "cav_log.csv")
    fit = wcmdp.estimate(
        log, arm="PTNUM", epoch="years", action=None, gaps="rest", repeats="last", step=step
    )
    law = np.linalg.matrix_power(fit.transitions[0, 0], round(10 / float(fit.step)))
    assert 0.47 < 1 - law[0, 3] < 0.53
