"""The power law that the gap tends to as N grows, by Bayesian model averaging.

Each model is a linear regression,

    log gap = log constant + exponent · log N + bend(N) + zigzag + sampling error.

The bend, Σ_q u_q · (N₀/N)^q, is what small N adds to the asymptote; each u_q is normal with mean 0.
The zigzag of rounding is independent from cell to cell. Cells below N₀ may stray from the line.
The size of the bend, the size of the zigzag and N₀ are unknown, and a few cells cannot fix them,
so the fit is made for each choice on a grid and the fits are averaged by their marginal
likelihood. The interval holds the central 95% of that mixture. See docs/statistics.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from wcmdp.arrays import Floats
from wcmdp.statistics.curves import LEAST_ZIGZAG, Curve
from wcmdp.statistics.intervals import TAIL

# The grid of standard deviations, in units of log gap. Every choice is equally likely a priori.
ZIGZAGS = np.geomspace(LEAST_ZIGZAG, 1.5, 14)
BENDS = np.geomspace(0.05, 2.0, 6)
BEND_POWERS = np.array([0.5, 1.0, 2.0])
STRAY = 1.5  # how far from the line a cell below N₀ lies
BISECTIONS = 32  # they narrow a quantile's bracket to 2 · 10⁻¹⁰ of its width


@dataclass(frozen=True)
class Asymptote:
    """gap ≈ constant · N^exponent, with the exponent's 95% interval."""

    constant: float
    exponent: float
    exponent_low: float
    exponent_high: float
    start: int  # the place of the likeliest N₀ among the cells


@dataclass(frozen=True)
class _Posteriors:
    """The regressions for one N₀. Each field is [zigzag, bend]."""

    log_marginal_likelihood: Floats
    log_constant: Floats
    exponent: Floats
    exponent_sd: Floats


def fit_asymptote(curve: Curve) -> Asymptote:
    """Average the regressions over the grid [N₀, zigzag, bend]."""
    by_start = [_posteriors(curve, start) for start in range(curve.last_start + 1)]
    weights = softmax(np.array([fits.log_marginal_likelihood for fits in by_start]))
    log_constants = np.array([fits.log_constant for fits in by_start])
    exponents = np.array([fits.exponent for fits in by_start])
    deviations = np.array([fits.exponent_sd for fits in by_start])
    return Asymptote(
        constant=float(np.exp((weights * log_constants).sum())),
        exponent=float((weights * exponents).sum()),
        exponent_low=_mixture_quantile(weights, exponents, deviations, TAIL),
        exponent_high=_mixture_quantile(weights, exponents, deviations, 1 - TAIL),
        start=int(weights.sum(axis=(1, 2)).argmax()),
    )


def _posteriors(curve: Curve, start: int) -> _Posteriors:
    """Fit the regression for each size of zigzag and of bend, with N₀ at cell `start`.

    In the subscripts, z is the zigzag, b the bend, c the cell, and i and j are coefficients.
    """
    may_stray = np.arange(len(curve)) < start
    variances = curve.error**2 + STRAY**2 * may_stray + ZIGZAGS[:, None] ** 2
    weights = 1 / variances
    bend_terms = np.minimum(curve.n[start] / curve.n, 1.0)[:, None] ** BEND_POWERS
    design = np.column_stack([np.ones_like(curve.n), curve.log_n, bend_terms])

    # A normal prior on the bend is a ridge penalty. The line itself is free.
    is_penalised = np.r_[0, 0, np.ones(len(BEND_POWERS))]
    ridge = np.diag(is_penalised) / BENDS[:, None, None] ** 2
    precision = np.einsum("zc,ci,cj->zij", weights, design, design)[:, None] + ridge
    right_side = (weights * curve.log_gap) @ design
    coefficients = np.linalg.solve(precision, right_side[:, None, :, None])[..., 0]

    residuals = curve.log_gap - coefficients @ design.T
    chi2 = np.einsum("zc,zbc->zb", weights, residuals**2)
    ridge_penalty = np.einsum("zbi,bij,zbj->zb", coefficients, ridge, coefficients)
    log_determinant = np.linalg.slogdet(precision)[1] - np.log(weights).sum(axis=1, keepdims=True)
    log_prior_width = len(BEND_POWERS) * np.log(BENDS)
    return _Posteriors(
        log_marginal_likelihood=-(chi2 + ridge_penalty + log_determinant) / 2 - log_prior_width,
        log_constant=coefficients[..., 0],
        exponent=coefficients[..., 1],
        exponent_sd=np.sqrt(np.linalg.inv(precision)[..., 1, 1]),
    )


def _mixture_quantile(weights: Floats, means: Floats, deviations: Floats, level: float) -> float:
    """Return a quantile of a mixture of normals, by bisection between those of its components."""
    component_quantiles = means + ndtri(level) * deviations
    low = float(component_quantiles.min())
    high = float(component_quantiles.max())
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        chance_below = (weights * ndtr((middle - means) / deviations)).sum()
        if chance_below < level:
            low = middle
        else:
            high = middle
    return middle
