"""The rate at which the gap closes as N grows: a power law, exponential decay, or undetermined.

The power law is fitted by weighted least squares to

    log gap = log constant + exponent · log N + bend(N) + zigzag + sampling error.

The bend, Σ_q u_q · (N₀/N)^q, is what small N adds to the asymptote; each u_q is normal with mean 0.
The zigzag of rounding is independent from cell to cell. Cells below N₀ may lie anywhere near the
line. The size of the bend, the size of the zigzag and N₀ are unknown, and a few cells cannot fix
them, so the fit is made for each choice on a grid and the fits are averaged by their marginal
likelihood. The interval holds the central 95% of that mixture. See docs/statistics.md.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri, softmax

from pipeline.intervals import TAIL

ROUND_OFF = 1e-15  # a mean below this is zero
VISIBLE = 0.01  # so is one below this share of its interval's upper end
FEWEST_CELLS = 3

# The grid, in units of log gap. Every choice is equally likely before the data are seen.
ZIGZAGS = np.geomspace(0.005, 1.5, 14)
BENDS = np.geomspace(0.05, 2.0, 6)
BEND_POWERS = np.array([0.5, 1.0, 2.0])
STRAY = 1.5  # how far from the line a cell below N₀ lies

SLOWEST = -0.1  # an exponent that may be above this does not show that the gap falls
SHALLOW, STEEP = -0.4, -1.5  # theory gives −1/2 or −1: outside these, ask for more evidence
DEEPEST_ZIGZAG = 10.0  # rounding seldom lowers N·gap by this factor at two N running
SIGNIFICANCE = 0.01


@dataclass(frozen=True)
class Rate:
    """gap ≈ constant · N^exponent (power), or constant · exp(−decay · N) (exponential)."""

    regime: Literal["power", "exponential", "undetermined"]
    exponent: float | None = None
    exponent_low: float | None = None
    exponent_high: float | None = None
    constant: float | None = None
    decay: float | None = None
    points: int = 0
    n_min: int | None = None
    note: str = ""


@dataclass(frozen=True)
class _Curve:
    """The cells whose gap is told from zero, by rising N. `error` is that of `log_gap`."""

    n: np.ndarray
    log_gap: np.ndarray
    error: np.ndarray

    def __getitem__(self, cells: slice) -> "_Curve":
        return _Curve(self.n[cells], self.log_gap[cells], self.error[cells])

    def __len__(self) -> int:
        return len(self.n)


def fit_rate(n: ArrayLike, mean: ArrayLike, se: ArrayLike, low: ArrayLike, high: ArrayLike) -> Rate:
    """Fit the rate to independent cells, given each one's mean gap, standard error and interval."""
    cells = np.array([n, mean, se, low, high], dtype=float)
    curve, seen = _visible_curve(cells[:, np.lexsort(cells[::-1])])
    if len(np.unique(curve.n)) < FEWEST_CELLS:
        return _undetermined(curve, f"Fewer than {FEWEST_CELLS} N have a gap told from zero.")
    if _is_exponential(curve):
        return _exponential_rate(curve)

    # The lengths of the runs of zeros before, between and after the visible cells.
    zeros = np.diff(np.flatnonzero(np.r_[True, seen, True])) - 1
    rate, start = _power_rate(curve)
    assert rate.exponent is not None and rate.exponent_high is not None
    steep = rate.exponent < STEEP
    if zeros[-1] > (0 if steep else max(1, zeros[1:-1].max())):
        return _undetermined(curve, f"The gap is too small to see beyond N = {curve.n[-1]:.0f}.")
    if rate.exponent_high > SLOWEST:
        return _undetermined(curve, "The gap is not shown to keep falling as N grows.")
    if rate.exponent > SHALLOW and _flattens(curve):
        return _undetermined(curve, "The gap falls ever more slowly, and may level off.")
    if steep and not _is_plainly_power(curve[start:]):
        return _undetermined(curve, "The gap falls fast, but too few N show by which law.")
    return rate


def _visible_curve(cells: np.ndarray) -> tuple[_Curve, np.ndarray]:
    """The cells that have a logarithm worth taking, and a mask of which those are."""
    _, mean, _, low, high = cells
    seen = (low > 0) & (mean > np.maximum(ROUND_OFF, VISIBLE * high))
    n, mean, se, low, high = cells[:, seen]
    # The interval allows for unseen events, so it gives a fair weight also where se is 0.
    error = np.fmax(se / mean, np.log(high / low) / (2 * ndtri(1 - TAIL)))
    return _Curve(n, np.log(mean), error), seen


def _undetermined(curve: _Curve, note: str) -> Rate:
    n_min = int(curve.n[0]) if len(curve) else None
    return Rate("undetermined", points=len(curve), n_min=n_min, note=note)


def _power_rate(curve: _Curve) -> tuple[Rate, int]:
    """The average of the fits over the grid, and the index of the likeliest N₀."""
    starts = range(min(len(curve) // 2, len(curve) - FEWEST_CELLS) + 1)
    fits = np.array([_power_fits(curve, start) for start in starts])
    evidence, level, slope, slope_sd = fits.swapaxes(0, 1)
    weight = softmax(evidence)
    start = int(weight.sum(axis=(1, 2)).argmax())
    rate = Rate(
        "power",
        exponent=float((weight * slope).sum()),
        exponent_low=_quantile(weight, slope, slope_sd, TAIL),
        exponent_high=_quantile(weight, slope, slope_sd, 1 - TAIL),
        constant=float(np.exp((weight * level).sum())),
        points=len(curve) - start,
        n_min=int(curve.n[start]),
        note=f"The gap follows a power law from N = {curve.n[start]:.0f}.",
    )
    return rate, start


def _power_fits(curve: _Curve, start: int) -> np.ndarray:
    """Log marginal likelihood, log constant, exponent and its deviation, each [zigzag, bend]."""
    early = np.arange(len(curve)) < start
    weight = 1 / (curve.error**2 + STRAY**2 * early + ZIGZAGS[:, None] ** 2)
    bend = np.minimum(curve.n[start] / curve.n, 1.0)[:, None] ** BEND_POWERS
    design = np.column_stack([np.ones(len(curve)), np.log(curve.n), bend])
    # A normal prior on the bend is a ridge penalty. The line itself is free.
    ridge = np.diag(np.r_[0, 0, np.ones(len(BEND_POWERS))]) / BENDS[:, None, None] ** 2
    precision = np.einsum("zc,ci,cj->zij", weight, design, design)[:, None] + ridge
    covariance = np.linalg.inv(precision)
    target = (weight * curve.log_gap) @ design
    fit = np.linalg.solve(precision, target[:, None, :, None])[..., 0]
    misfit = np.einsum("zc,zbc->zb", weight, (curve.log_gap - fit @ design.T) ** 2)
    misfit += np.einsum("zbi,bij,zbj->zb", fit, ridge, fit)
    volume = np.linalg.slogdet(precision)[1] - np.log(weight).sum(axis=1, keepdims=True)
    evidence = -(misfit + volume) / 2 - len(BEND_POWERS) * np.log(BENDS)
    return np.array([evidence, fit[..., 0], fit[..., 1], np.sqrt(covariance[..., 1, 1])])


def _quantile(weight: np.ndarray, mean: np.ndarray, sd: np.ndarray, share: float) -> float:
    """A quantile of a mixture of normals, by bisection between those of its parts."""
    parts = mean + ndtri(share) * sd
    low, high = float(parts.min()), float(parts.max())
    for _ in range(32):
        middle = (low + high) / 2
        if (weight * ndtr((middle - mean) / sd)).sum() < share:
            low = middle
        else:
            high = middle
    return middle


def _line(curve: _Curve, x: np.ndarray) -> tuple[float, float, float]:
    """Intercept, slope and χ² of the weighted straight line of log gap against x."""
    error = np.hypot(curve.error, ZIGZAGS[0])
    design = np.column_stack([np.ones(len(x)), x]) / error[:, None]
    fit = np.linalg.lstsq(design, curve.log_gap / error)[0]
    return float(fit[0]), float(fit[1]), float(((design @ fit - curve.log_gap / error) ** 2).sum())


def _tail(curve: _Curve) -> _Curve:
    """The later half of the cells, or as many as a fit needs."""
    return curve[min(len(curve) // 2, len(curve) - FEWEST_CELLS) :]


def _is_exponential(curve: _Curve) -> bool:
    """Whether N·gap falls further than rounding can take it, and the fall keeps steepening."""
    scaled = curve.log_gap + np.log(curve.n)
    if len(curve) <= FEWEST_CELLS or scaled[:-2].max() - scaled[-2:].max() < np.log(DEEPEST_ZIGZAG):
        return False
    # Rounding goes up as well as down, and a power law that takes over ends the fall.
    noise = -ndtri(SIGNIFICANCE) * np.hypot(curve.error[1:], curve.error[:-1])
    falls = np.diff(scaled) < noise
    if not falls[int(scaled.argmax()) :].all():
        return False
    tail = _tail(curve)
    return _line(tail, np.log(tail.n))[1] < STEEP and _curvature(curve) < ndtri(SIGNIFICANCE)


def _exponential_rate(curve: _Curve) -> Rate:
    tail = _tail(curve)
    level, slope, _ = _line(tail, tail.n)
    return Rate(
        "exponential",
        constant=float(np.exp(level)),
        decay=-slope,
        points=len(tail),
        n_min=int(tail.n[0]),
        note="The gap falls ever faster on log axes, and further than rounding explains.",
    )


def _curvature(curve: _Curve) -> float:
    """The t statistic of a parabola on log axes: positive if the fall slows down."""
    error = np.hypot(curve.error, ZIGZAGS[0])
    x = np.log(curve.n)
    design = np.vander(x - x.mean(), 3) / error[:, None]
    covariance = np.linalg.inv(design.T @ design)
    fit = covariance @ design.T @ (curve.log_gap / error)
    misfit = ((design @ fit - curve.log_gap / error) ** 2).sum() / max(len(curve) - 3, 1)
    return float(fit[0] / np.sqrt(covariance[0, 0] * max(misfit, 1.0)))


def _flattens(curve: _Curve) -> bool:
    return _curvature(curve) > ndtri(1 - TAIL)


def _is_plainly_power(curve: _Curve) -> bool:
    """Whether a straight line fits against log N, and none fits against N."""
    power, exponential = (
        chdtrc(len(curve) - 2, _line(curve, x)[2]) for x in (np.log(curve.n), curve.n)
    )
    return bool(exponential < SIGNIFICANCE < power)
