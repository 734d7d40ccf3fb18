"""Statistical tests of a fit's predictions.

A test fails only if the misfit is both beyond chance and large enough to matter, as any large log
departs a little from any model. So each gives a p-value and an effect size.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr, xlogy

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.transitions import TINY

# The chance of a false alarm in each check. With six of them, about 1% of clean logs get one.
SIGNIFICANCE_LEVEL = 0.002
LEAST_COHENS_W = 0.04  # the least effect that matters; by Cohen's rule, 0.1 is a small one
LEAST_EXPECTED = 1.0  # moves in a cell; with fewer, its deviance is far from χ², and it is left out
SPARSE_CORRECTION = 1.05  # cells with few moves still make the deviance somewhat larger than χ²
RAKING_SWEEPS = 2  # the predictions are near both margins already, so a few sweeps do


class Misfit(NamedTuple):
    """The result of a test. The default is that of a test which could not run."""

    p_value: float = 1.0
    size: float = 0.0  # of the effect, as a multiple of the least that matters

    @property
    def failed(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL and self.size > 1


def worst(misfits: list[Misfit]) -> Misfit:
    """Return the worst of several tests of one thing, with Bonferroni's correction."""
    corrected = [Misfit(misfit.p_value * len(misfits), misfit.size) for misfit in misfits]
    return max(corrected, key=lambda misfit: (misfit.failed, -misfit.p_value), default=Misfit())


def g_test(state: Ints, group: Ints, outcome: Ints, predicted: Floats) -> Misfit:
    """Test whether a pair's group tells of its outcome, beyond `predicted[pair, outcome]`.

    Each state has a table of groups by outcomes. The G statistic, or deviance, of the observed
    tables against the expected ones is about χ² if the groups are alike. The effect is Cohen's w.
    """
    if not len(state):
        return Misfit()
    observed, expected = _tables(state, group, outcome, predicted)
    _rake(expected, observed)

    is_used = expected >= LEAST_EXPECTED
    freedom_by_state = _degrees_of_freedom(is_used, is_left_out=(expected > 0) & ~is_used)
    is_testable = freedom_by_state > 0
    freedom = freedom_by_state[is_testable].sum()
    if not freedom:
        return Misfit()

    by_cell = 2 * (xlogy(observed, observed / np.maximum(expected, TINY)) - observed + expected)
    deviance = by_cell[is_used & is_testable[:, None, None]].sum()
    p_value = chdtrc(freedom, deviance / SPARSE_CORRECTION)
    cohens_w = np.sqrt(max(deviance - freedom, 0) / observed.sum())  # less what chance adds
    return Misfit(float(p_value), float(cohens_w / LEAST_COHENS_W))


def _tables(state: Ints, group: Ints, outcome: Ints, predicted: Floats) -> tuple[Ints, Floats]:
    """Return the observed and the expected numbers of pairs, [state, group, outcome]."""
    n_states = predicted.shape[1]  # an outcome is a state too
    n_groups = group.max() + 1
    n_rows = n_states * n_groups
    row = state.astype(np.int64) * n_groups + group
    observed = np.bincount(row * n_states + outcome, minlength=n_rows * n_states)
    expected = np.stack([np.bincount(row, chances, n_rows) for chances in predicted.T], axis=1)
    shape = (n_states, n_groups, n_states)
    return np.asarray(observed.reshape(shape)), np.asarray(expected.reshape(shape), np.float64)


def _rake(expected: Floats, observed: Ints) -> None:
    """Scale the expected tables, in place, towards the margins of the observed ones.

    This is iterative proportional fitting. It takes out any error that all groups have alike, so
    that only differences between the groups are tested.
    """
    for _ in range(RAKING_SWEEPS):
        for axis in (1, 2):
            sums = expected.sum(axis, keepdims=True)
            expected *= observed.sum(axis, keepdims=True) / np.where(sums > 0, sums, 1)


def _degrees_of_freedom(is_used: Bools, is_left_out: Bools) -> Ints:
    """Return those of each state's table: its used cells, less the margins that were fitted."""
    n_cells = is_used.sum(axis=(1, 2))
    n_outcomes = is_used.any(axis=1).sum(axis=1)
    n_groups = is_used.any(axis=2).sum(axis=1)
    freedom = n_cells - n_outcomes - n_groups + 1
    # The margins include the cells that are left out, so they bind the used cells less tightly.
    # A table that has only such cells gets that one degree too, which errs towards passing.
    has_slack = is_left_out.any(axis=(1, 2)) & (freedom > 0)
    return np.asarray(np.where(n_cells > 0, freedom, 0) + has_slack)


def correlation_test(arm: Ints, residuals: Floats, least_correlation: float) -> Misfit:
    """Test whether `residuals[pair, component]` of one arm go together.

    By the model they are uncorrelated, so the products of an arm's different residuals have a mean
    of zero. Their sums are independent between arms, which gives a one-sided z-test. The effect is
    the intraclass correlation.
    """
    squares = np.bincount(arm, (residuals**2).sum(axis=1))  # [arm]
    squared_sums = sum(np.bincount(arm, component) ** 2 for component in residuals.T)
    products = squared_sums - squares  # [arm], as (Σ r)² − Σ r² is the sum of rᵢ · rⱼ over i ≠ j
    standard_error = np.sqrt((products**2).sum())
    if_all_equal = ((np.bincount(arm) - 1) * squares).sum()  # the products, at a correlation of 1
    if not standard_error or if_all_equal <= 0:
        return Misfit()
    p_value = ndtr(-products.sum() / standard_error)
    correlation = products.sum() / if_all_equal
    return Misfit(float(p_value), float(correlation / least_correlation))
