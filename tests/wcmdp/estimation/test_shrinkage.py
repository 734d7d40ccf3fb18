"""The posterior of the counts has its closed forms, and its intervals cover the truth."""

import numpy as np
import pytest
from scipy import stats

from tests.wcmdp.estimation.logs import related_types
from wcmdp.estimation.counts.shrinkage import WEIGHTS, DirichletRows


@pytest.mark.parametrize(("types", "weight"), [(1, None), (2, 0)])
def test_plain_frequencies_have_jeffreys_posterior(types, weight):
    rng, rows = np.random.default_rng(0), DirichletRows(np.array([[[3, 0], [0, 0]]] * types), None)
    draws = np.array([rows.draw(weight, rng)[0, :, 0] for _ in range(500)])
    assert stats.kstest(draws[:, 0], stats.beta(3.5, 0.5).cdf).pvalue > 1e-3
    assert stats.kstest(draws[:, 1], stats.beta(0.5, 0.5).cdf).pvalue > 1e-3


def test_the_weights_posterior_is_near_that_of_quadrature():
    ones = np.array([[3, 12, 7, 9], [15, 14, 10, 18]]).T  # [type, state], each of 20
    centres = stats.beta(0.5, 0.5).ppf((np.arange(400) + 0.5) / 400)[:, None, None]
    exact = [
        stats.betabinom.pmf(ones, 20, w * centres, w * (1 - centres)).prod(1).mean(0).prod()
        for w in WEIGHTS
    ] / np.sqrt(1 + WEIGHTS)
    approximate = DirichletRows(np.stack([ones, 20 - ones], axis=-1), None).weight_posterior(
        pooling=True
    )
    assert np.abs(approximate.cumsum() - exact.cumsum() / exact.sum()).max() < 0.1


def test_intervals_cover_the_mean_of_many_thin_types():
    """Such a mean is as uncertain as the pooled row, however many types there are."""
    rng, covered = np.random.default_rng(3), []
    for _ in range(8):
        truth = related_types(rng, 30, states=5)[:, 0]
        rows = DirichletRows(rng.multinomial(rng.poisson(1, truth.shape[:2]), truth), None)
        draws = [rows.draw(10, rng)[..., :2].sum(axis=-1).mean(axis=0) for _ in range(100)]
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        true = truth[..., :2].sum(axis=-1).mean(axis=0)
        covered += list((low <= true) & (true <= high))
    assert np.mean(covered) > 0.9 - 3 * np.sqrt(0.9 * 0.1 / len(covered))


def test_draws_of_a_chain_that_wears_slowly_do_not_jump():
    """One even observation in each row would add a jump of 20 states to every 21 moves."""
    rng, states = np.random.default_rng(4), np.arange(60)
    counts = 10 * (np.eye(60, dtype=int) + np.eye(60, k=1, dtype=int))[None]
    draws = np.mean([DirichletRows(counts, None).draw(None, rng)[0] for _ in range(50)], axis=0)
    assert (draws * abs(states - states[:, None])).sum(axis=1).mean() == pytest.approx(0.5, abs=0.1)
