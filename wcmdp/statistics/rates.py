"""The rate at which the gap closes as N grows: a power law, exponential decay, or undetermined.

`asymptote` fits the power law. The tests here decide whether the cells show one at all, in the
order of the table in docs/statistics.md. Their thresholds suit the families of curves listed there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri, stdtrit

from wcmdp.arrays import Bools, Floats
from wcmdp.errors import ModelError
from wcmdp.statistics.asymptote import Asymptote, fit_asymptote
from wcmdp.statistics.curves import (
    FEWEST_CELLS,
    SIGNIFICANCE,
    Curve,
    fit_exponential,
    fit_log_gap,
    fit_power_law,
    fit_sum_of_powers,
    visible_curve,
)

COLUMNS = ("n", "gap_mean", "gap_se", "gap_low", "gap_high")
CURVE_COLUMNS = ("instance", "policy")  # the cells of a fit agree in these

ROOT_N = -0.5  # the exponent of 1/√N
SLOWEST = -0.15  # a slower fall may be no fall at all
# Theory gives an exponent of −1/2 or −1. Outside these two, more evidence is asked for.
SHALLOW = -0.4
STEEP = -1.5
PLATEAU_SHARE = 1 / 3  # a plateau counts if it is this much of the last gap
DEEPEST_ZIGZAG = 10.0  # rounding seldom lowers N·gap by this factor at two N running
CRITICAL_Z = -ndtri(SIGNIFICANCE)  # so many standard errors make a finding clear


@dataclass(frozen=True, repr=False)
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

    def __repr__(self) -> str:
        if self.regime == "power":
            interval = exponent_interval(vars(self))
            return f"<Rate: power, exponent {self.exponent:.2f} {interval}>"
        if self.regime == "exponential":
            return f"<Rate: exponential, decay {self.decay:.3g}>"
        return f"<Rate: undetermined. {self.note}>"


def exponent_interval(rate: Mapping[str, Any]) -> str:
    """Format a row's interval, rounded outwards so that it never looks narrower than it is."""
    low = math.floor(100 * rate["exponent_low"]) / 100
    high = math.ceil(100 * rate["exponent_high"]) / 100
    return f"[{low:.2f}, {high:.2f}]"


def fit_rate(cells: Any) -> Rate:
    """How fast one policy's gap on one model closes as N grows.

    Args:
        cells: a result for each N. It is a list of results of `simulate` or of their summaries, or
            a table with the columns n, gap_mean, gap_se, gap_low and gap_high.

    Returns:
        An object whose attributes are the columns of rates.parquet, such as `regime` and
        `exponent`.

    Raises:
        ModelError: a column is missing, or the cells mix policies or instances.

    Examples:
        >>> coin = wcmdp.families.two_state(budget=0.5)
        >>> cells = [wcmdp.simulate(coin, wcmdp.LPUpdate(), 10**k, 2000) for k in range(2, 7)]
        >>> round(wcmdp.fit_rate(cells).exponent, 1)
        -0.5
    """
    table = _read_columns(cells)
    missing = [name for name in COLUMNS if name not in table]
    if missing:
        raise ModelError(
            f"cells has no {', '.join(missing)}; give results of simulate, or summaries"
        )
    for name in CURVE_COLUMNS:
        values = {str(value) for value in table.get(name, ())}
        if len(values) > 1:
            raise ModelError(f"cells mixes {len(values)} values of {name}; fit each on its own")
    return fit_arrays(*(table[name] for name in COLUMNS))


def _read_columns(cells: Any) -> dict[str, np.ndarray]:
    """Return those of the columns of a fit that the cells have, whatever form they come in."""
    wanted = (*COLUMNS, *CURVE_COLUMNS)
    is_table = hasattr(cells, "keys") or hasattr(cells, "columns")
    if is_table:
        # An Arrow table has `column_names`, a frame has `columns`, and a dict holds its names.
        names = getattr(cells, "column_names", None) or getattr(cells, "columns", cells)
        if callable(names):  # a result's `columns` is a method
            raise ModelError("cells is one result; a rate needs a list of them, one for each N")
        return {name: np.atleast_1d(cells[name]) for name in wanted if name in names}
    rows = [cell.summary() if hasattr(cell, "summary") else cell for cell in cells]
    table = {}
    for name in wanted:
        if all(name in row for row in rows):
            table[name] = np.array([row[name] for row in rows])
    return table


def fit_arrays(n: Floats, mean: Floats, se: Floats, low: Floats, high: Floats) -> Rate:
    """Fit the rate to independent cells, given each one's mean gap, standard error and interval."""
    curve, visible = visible_curve(n, mean, se, low, high)
    if len(np.unique(curve.n)) < FEWEST_CELLS:
        return _undetermined(curve, f"Fewer than {FEWEST_CELLS} N have a gap clearly above zero.")
    if _is_exponential(curve):
        return _exponential_rate(curve)

    asymptote = fit_asymptote(curve)
    fitted_cells = curve.since(asymptote.start)
    is_steep = asymptote.exponent < STEEP
    if _fades_from_view(visible, is_steep):
        return _undetermined(curve, f"The gap is too small to see beyond N = {curve.n[-1]:.0f}.")
    if asymptote.exponent_high >= 0 or asymptote.exponent > SLOWEST:
        return _undetermined(curve, "The gap is not shown to keep falling as N grows.")
    if _may_level_off(fitted_cells, asymptote.exponent):
        return _undetermined(curve, "The gap falls ever more slowly, and may level off.")
    if is_steep and not _only_power_law_fits(fitted_cells):
        return _undetermined(curve, "The gap falls fast, but these N do not show by which law.")
    return _power_rate(curve, asymptote)


def _undetermined(curve: Curve, note: str) -> Rate:
    n_min = int(curve.n[0]) if len(curve) else None
    return Rate("undetermined", points=len(curve), n_min=n_min, note=note)


def _exponential_rate(curve: Curve) -> Rate:
    tail = curve.tail
    log_constant, slope = fit_exponential(tail).coefficients.tolist()
    return Rate(
        "exponential",
        constant=float(np.exp(log_constant)),
        decay=-slope,
        points=len(tail),
        n_min=int(tail.n[0]),
        note="The gap falls faster than any power of N.",
    )


def _power_rate(curve: Curve, asymptote: Asymptote) -> Rate:
    fitted_cells = curve.since(asymptote.start)
    low = asymptote.exponent_low
    high = asymptote.exponent_high
    note = f"The asymptote of a fit to the cells from N = {fitted_cells.n[0]:.0f} on."
    # A slow change from 1/N to 1/√N looks straight on log axes, so the bend can miss it.
    if not low <= ROOT_N <= high and _has_root_term(curve, asymptote):
        low = min(low, ROOT_N)
        high = max(high, ROOT_N)
        note = "The slope may still be on its way to −1/2: the gap has a term in 1/√N."
    return Rate(
        "power",
        exponent=asymptote.exponent,
        exponent_low=low,
        exponent_high=high,
        constant=asymptote.constant,
        points=len(fitted_cells),
        n_min=int(fitted_cells.n[0]),
        note=note,
    )


def _is_exponential(curve: Curve) -> bool:
    """Return whether N·gap falls further than rounding can take it, and ever faster on log axes."""
    if len(curve) <= FEWEST_CELLS:
        return False
    log_n = curve.log_n
    log_total_gap = curve.log_gap + log_n  # of N·gap
    fall_from_peak = log_total_gap.max() - log_total_gap[-2:].max()
    if not fall_from_peak > np.log(DEEPEST_ZIGZAG):
        return False

    clear_change = CRITICAL_Z * np.hypot(curve.error[1:], curve.error[:-1])  # between neighbours
    # Rounding goes up as well as down.
    does_not_rise = np.diff(log_total_gap) < clear_change
    if not does_not_rise[log_total_gap.argmax() :].all():
        return False

    steepens = fit_log_gap(curve, log_n, log_n**2).t_values[2] < -CRITICAL_Z
    tail_is_steep = fit_power_law(curve.tail).coefficients[1] < STEEP
    # A power law that takes over shows first in the last step.
    last_step_is_steep = np.diff(curve.log_gap - STEEP * log_n)[-1] < clear_change[-1]
    return bool(steepens and tail_is_steep and last_step_is_steep)


def _fades_from_view(visible: Bools, is_steep: bool) -> bool:
    """Return whether the sweep ends in more invisible cells than rounding's zigzag explains."""
    places = np.flatnonzero(visible)
    invisible_at_end = len(visible) - 1 - places[-1]
    if is_steep:
        return bool(invisible_at_end > 0)
    longest_run_between = (np.diff(places) - 1).max()
    return bool(invisible_at_end > max(1, longest_run_between))


def _may_level_off(curve: Curve, exponent: float) -> bool:
    """Return whether a constant plus a/√N or a/N fits better than the curves that fall to zero."""
    falling_chi2 = min(fit_power_law(curve).chi2, fit_sum_of_powers(curve, 0.5, 1.0).chi2)
    margin = 0.0 if exponent > SHALLOW else CRITICAL_Z
    for power in (0.5, 1.0):
        fit = fit_sum_of_powers(curve, 0.0, power)
        has_plateau = fit.coefficients[0] > PLATEAU_SHARE and fit.t_values[0] > CRITICAL_Z
        if has_plateau and fit.chi2 + margin * fit.dispersion < falling_chi2:
            return True
    return False


def _only_power_law_fits(curve: Curve) -> bool:
    return fit_power_law(curve).plausible and not fit_exponential(curve).plausible


def _has_root_term(curve: Curve, asymptote: Asymptote) -> bool:
    """Return whether a is clearly positive in a/√N + b/N. However small, that term wins in the end.

    Rounding seldom lets the sum fit well. So where a curve is steeper than that term and is not a
    straight line, a poor fit counts too, as does one to the last few cells.
    """
    fitted_cells = curve.since(asymptote.start)
    if asymptote.exponent_high > ROOT_N or fit_power_law(curve).plausible:
        fit = fit_sum_of_powers(fitted_cells, 0.5, 1.0)
        return fit.plausible and bool(fit.t_values[0] > CRITICAL_Z)
    for start in range(fitted_cells.last_start + 1):
        later_cells = fitted_cells.since(start)
        fit = fit_sum_of_powers(later_cells, 0.5, 1.0)
        critical_value = CRITICAL_Z
        if not fit.plausible:  # its dispersion is measured on these same few cells
            degrees_of_freedom = len(later_cells) - len(fit.coefficients)
            critical_value = -stdtrit(degrees_of_freedom, SIGNIFICANCE)
        if fit.t_values[0] > critical_value:
            return True
    return False
