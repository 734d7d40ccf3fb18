"""The gap as a function of N, and weighted least-squares fits to it on the log scale."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from wcmdp.arrays import Bools, Floats
from wcmdp.statistics.intervals import TAIL

ZERO_GAP = 1e-15  # a mean below this is round-off, and so zero
VISIBLE = 0.01  # so is one below this share of its interval's upper end
FEWEST_CELLS = 3  # a line through fewer leaves no residual to judge it by
LEAST_ZIGZAG = 0.005  # of log gap: rounding's scatter is allowed for even in the most precise cell
SIGNIFICANCE = 0.01  # the level of every test on a curve


@dataclass(frozen=True)
class Curve:
    """The cells whose gap is clearly above zero, by rising N."""

    n: Floats
    log_gap: Floats
    error: Floats  # the standard error of `log_gap`

    def __len__(self) -> int:
        return len(self.n)

    def since(self, start: int) -> "Curve":
        """Return the curve without its first `start` cells."""
        return Curve(self.n[start:], self.log_gap[start:], self.error[start:])

    @property
    def log_n(self) -> Floats:
        return np.log(self.n)

    @property
    def last_start(self) -> int:
        """The most cells that a fit may leave out: never more than the first half."""
        return min(len(self) // 2, len(self) - FEWEST_CELLS)

    @property
    def tail(self) -> "Curve":
        """The later half of the cells."""
        return self.since(self.last_start)


@dataclass(frozen=True)
class Fit:
    """The result of weighted least squares."""

    coefficients: Floats
    t_values: Floats  # the coefficients over their standard errors, which grow with `dispersion`
    chi2: float
    dispersion: float  # χ² for each degree of freedom, at least 1
    plausible: bool  # whether it passes the χ² test of goodness of fit


def visible_curve(
    n: Floats, mean: Floats, se: Floats, low: Floats, high: Floats
) -> tuple[Curve, Bools]:
    """Return the cells that have a logarithm worth taking, and their mask in the order of N."""
    cells = np.array([n, mean, se, low, high], dtype=float)
    cells = cells[:, np.lexsort(cells[::-1])]  # by N, with ties in a fixed order
    n, mean, se, low, high = cells
    visible = (low > 0) & (mean > np.maximum(ZERO_GAP, VISIBLE * high))
    n, mean, se, low, high = cells[:, visible]
    # The interval allows for unseen events, so it gives a fair weight also where se is 0.
    error_by_interval = np.log(high / low) / (2 * ndtri(1 - TAIL))
    return Curve(n, np.log(mean), np.fmax(se / mean, error_by_interval)), visible


def fit_power_law(curve: Curve) -> Fit:
    """Fit log gap = a + b · log N."""
    return fit_log_gap(curve, curve.log_n)


def fit_exponential(curve: Curve) -> Fit:
    """Fit log gap = a + b · N."""
    return fit_log_gap(curve, curve.n)


def fit_log_gap(curve: Curve, *terms: Floats) -> Fit:
    """Fit log gap with a constant and the terms."""
    design = np.column_stack([np.ones_like(curve.n), *terms])
    return _least_squares(design, curve.log_gap, curve.error)


def fit_sum_of_powers(curve: Curve, *powers: float) -> Fit:
    """Fit the gap with a sum of N^−power. A coefficient is its term's share of the last gap."""
    terms = (curve.n[-1] / curve.n)[:, None] ** np.array(powers)
    # Each cell's equation is divided by its gap, since the errors are relative ones.
    design = terms * np.exp(curve.log_gap[-1] - curve.log_gap)[:, None]
    return _least_squares(design, np.ones_like(curve.n), curve.error)


def _least_squares(design: Floats, values: Floats, sampling_error: Floats) -> Fit:
    error = np.hypot(sampling_error, LEAST_ZIGZAG)
    pseudo_inverse = np.linalg.pinv(design / error[:, None])
    coefficients = pseudo_inverse @ (values / error)
    residuals = (design @ coefficients - values) / error
    chi2 = float((residuals**2).sum())
    degrees_of_freedom = len(values) - len(coefficients)
    dispersion = max(chi2 / degrees_of_freedom, 1.0)
    variances = (pseudo_inverse**2).sum(axis=1) * dispersion
    return Fit(
        coefficients=coefficients,
        t_values=coefficients / np.sqrt(variances),
        chi2=chi2,
        dispersion=dispersion,
        plausible=bool(chdtrc(degrees_of_freedom, chi2) > SIGNIFICANCE),
    )
