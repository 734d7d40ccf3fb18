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
# A state with so many pairs counts as tested even if nothing differs, as when all arms stay.
WELL_SEEN = 10
TIE_DIGITS = 6  # so that round-off, which goes by the order of the pairs, breaks no tie


class Misfit(NamedTuple):
    """The result of a test. The default is that of a test which could not run."""

    p_value: float = 1.0
    size: float = 0.0  # of the effect, as a multiple of the least that matters
    n_pairs: int = 0  # that the test had to go on
    extent: str = ""  # how large the misfit is, in a planner's words

    @property
    def failed(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL and self.size > 1


class Contrast(NamedTuple):
    """Where the groups of a G-test differ most plainly."""

    state: int = 0
    outcome: int = 0
    difference: float = 0.0  # between two groups' chances of it, beyond what was predicted


def worst(misfits: list[Misfit]) -> Misfit:
    """Return the worst of several tests of one thing, with Bonferroni's correction."""
    n_pairs = max(misfit.n_pairs for misfit in misfits)
    corrected = [
        misfit._replace(p_value=misfit.p_value * len(misfits), n_pairs=n_pairs)
        for misfit in misfits
    ]
    return max(corrected, key=lambda misfit: (misfit.failed, round(misfit.size, TIE_DIGITS)))


def g_test(state: Ints, group: Ints, outcome: Ints, predicted: Floats) -> tuple[Misfit, Contrast]:
    """Test whether a pair's group tells of its outcome, beyond `predicted[pair, outcome]`.

    Each state has a table of groups by outcomes. The G statistic, or deviance, of the observed
    tables against the expected ones is about χ² if the groups are alike. The effect is Cohen's w.
    """
    if not len(state):
        return Misfit(), Contrast()
    observed, expected = _tables(state, group, outcome, predicted)
    _rake(expected, observed)

    is_used = expected.round(TIE_DIGITS) >= LEAST_EXPECTED
    freedom_by_state = _degrees_of_freedom(is_used, is_left_out=(expected > 0) & ~is_used)
    is_testable = freedom_by_state > 0
    freedom = freedom_by_state[is_testable].sum()
    pairs_by_state = observed.sum(axis=(1, 2))
    n_pairs = int(pairs_by_state[is_testable | (pairs_by_state >= WELL_SEEN)].sum())
    if not freedom:
        return Misfit(n_pairs=n_pairs), Contrast()

    deviances = 2 * (xlogy(observed, observed / np.maximum(expected, TINY)) - observed + expected)
    deviances[~(is_used & is_testable[:, None, None])] = 0
    deviance = deviances.sum()
    p_value = chdtrc(freedom, deviance / SPARSE_CORRECTION)
    cohens_w = np.sqrt(max(deviance - freedom, 0) / observed.sum())  # less what chance adds
    misfit = Misfit(float(p_value), float(cohens_w / LEAST_COHENS_W), n_pairs)
    return misfit, _plainest_contrast(observed, expected, deviances)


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
    has_slack = is_left_out.any(axis=(1, 2)) & (freedom > 0)
    return np.where(n_cells > 0, freedom + has_slack, 0)


def _plainest_contrast(observed: Ints, expected: Floats, deviances: Floats) -> Contrast:
    """Find the state and outcome with the most deviance, and compare its two extreme groups.

    Those are extreme by their deviance too, so that a small group's noise is not given as the size.
    """
    by_outcome = deviances.sum(axis=1).round(TIE_DIGITS)
    state, outcome = np.unravel_index(by_outcome.argmax(), by_outcome.shape)
    excess = (observed - expected)[state, :, outcome]  # [group]
    excess_shares = excess / np.maximum(observed[state].sum(axis=1), 1)
    signed_deviances = np.sign(excess) * deviances[state, :, outcome]
    difference = excess_shares[signed_deviances.argmax()] - excess_shares[signed_deviances.argmin()]
    return Contrast(int(state), int(outcome), float(abs(difference)))


def correlation_test(
    arm: Ints, residuals: Floats, least_correlation: float
) -> tuple[Misfit, Floats]:
    """Test whether `residuals[pair, component]` of one arm go together.

    By the model they are uncorrelated, so the products of an arm's different residuals have a mean
    of zero. Their sums are independent between arms, which gives a one-sided z-test. The effect is
    the intraclass correlation.

    The mean product is the variance between the arms' own chances. So this also returns their
    standard deviation, [component].
    """
    n_others = np.maximum(np.bincount(arm) - 1, 0)  # [arm], the pairs besides any one of them
    n_pairs = int(n_others.sum())
    n_products = (n_others * (n_others + 1)).sum()
    squares = np.zeros(len(n_others))  # [arm]
    products = np.zeros(len(n_others))
    variances = np.zeros(residuals.shape[1])
    for place, component in enumerate(residuals.T):
        component_squares = np.bincount(arm, component**2)
        # (Σ r)² − Σ r² is the sum of rᵢ · rⱼ over i ≠ j.
        component_products = np.bincount(arm, component) ** 2 - component_squares
        squares += component_squares
        products += component_products
        variances[place] = component_products.sum() / max(n_products, 1)
    spreads = np.sqrt(np.maximum(variances, 0)).round(TIE_DIGITS)

    standard_error = np.sqrt((products**2).sum())
    if_all_equal = (n_others * squares).sum()  # the products, at a correlation of 1
    if not standard_error or if_all_equal <= 0:
        return Misfit(n_pairs=n_pairs), spreads
    p_value = ndtr(-products.sum() / standard_error)
    correlation = products.sum() / if_all_equal
    return Misfit(float(p_value), float(correlation / least_correlation), n_pairs), spreads
