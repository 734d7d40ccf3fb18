"""What many charts do to their axes: scales, ticks, and estimates with their intervals."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation, Transform

from pipeline.analysis.estimates import Estimate
from pipeline.report.styles import Style

SHIFT_NOTE = " Points are moved a little sideways so that none hides another."
BAR_WIDTH = 0.8  # in points, of the line that shows an interval
POINTS_PER_INCH = 72
NARROWEST_AXES = 170  # in points, in a panel one column wide
ROUND_STEPS = (1, 2, 5, 10)  # between the ticks of a linear axis, times a power of ten

# A logarithmic axis. Its span is in decades.
LOG_MARGIN = 0.06  # at each end, as a share of the span
LEAST_SPAN = 0.7  # close values get a wider margin, so that the axis still has ticks
SHORT_SPAN = 1.7  # below this, the powers of ten alone would be too few ticks
PLAIN_TICKS_ABOVE = 5e-4  # an axis with values outside these two has its ticks as powers of ten
PLAIN_TICKS_BELOW = 2e4
LABELS_ACROSS = 5  # values of N that fit side by side
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def set_log_scale(axes: Axes, name: Literal["x", "y"], values: Sequence[float]) -> None:
    """Make an axis logarithmic, with room for these positive values and readable ticks."""
    low = min(values, default=0.1)
    high = max(values, default=1.0)
    span = math.log10(high / low)
    margin = 10 ** max(LOG_MARGIN * span, (LEAST_SPAN - span) / 2)
    axes.set(**{f"{name}scale": "log", f"{name}lim": (low / margin, high * margin)})

    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_locator(_log_locator(name, span) if values else ticker.NullLocator())
    axis.set_minor_locator(ticker.NullLocator())
    if low > PLAIN_TICKS_ABOVE and high < PLAIN_TICKS_BELOW:
        axis.set_major_formatter(lambda value, _: f"{value:,g}")
    else:
        axis.set_major_formatter(lambda value, _: _power_of_ten(value))


def _log_locator(name: Literal["x", "y"], span: float) -> ticker.Locator:
    """Place the ticks. Labels take more room side by side, so the x axis gets fewer."""
    if span >= SHORT_SPAN:
        return ticker.LogLocator(numticks=6 if name == "x" else 9)
    is_crowded = name == "x" and span > 1.0
    return ticker.LogLocator(subs=(1, 3) if is_crowded else (1, 2, 5))


def _power_of_ten(value: float) -> str:
    """Write a tick as 10⁻³ or 2×10⁻³."""
    digit, _, exponent = f"{value:.0e}".partition("e")
    power = "10" + str(int(exponent)).translate(SUPERSCRIPTS)
    return power if digit == "1" else f"{digit}×{power}"


def set_size_axis(axes: Axes, sizes: Sequence[int], shift: float = 0.0) -> None:
    """Make x the axis of N, with room at both ends for marks that are moved by `shift` points."""
    set_log_scale(axes, "x", sizes)
    left, right = axes.get_xlim()
    margin = (right / left) ** (shift / (NARROWEST_AXES - 2 * shift))
    left, right = axes.set_xlim(left / margin, right * margin)
    axes.set_xlabel("Arms N")

    distinct_sizes = sorted(set(sizes))
    distances = np.diff(np.log(distinct_sizes))
    label_width = np.log(right / left) / LABELS_ACROSS
    if (distances > label_width).all():
        axes.set_xticks(distinct_sizes, [f"{n:,}" for n in distinct_sizes])


def set_chance_axis(axes: Axes) -> None:
    """Make y the axis of a target's chance of being met."""
    axes.set(ylabel="Chance of being met", ylim=(-0.03, 1.03))
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1.0))


def set_whole_ticks(axes: Axes) -> None:
    """Put the ticks of x at round whole numbers."""
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=ROUND_STEPS))


def draw_estimates(
    axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], style: Style, **properties: Any
) -> None:
    """Draw the means as points joined by a line, with a bar for each interval."""
    draw_intervals(axes, x, estimates, style.colour, **properties)
    means = [estimate.mean for estimate in estimates]
    axes.plot(x, means, **style.line | style.point, **properties)


def draw_intervals(
    axes: Axes, x: Sequence[float], estimates: Sequence[Estimate], colour: str, **properties: Any
) -> None:
    """Draw a bar for each interval that is finite."""
    _, low, high = np.array(estimates, dtype=float).T
    finite = np.isfinite(high - low)
    positions = np.array(x)[finite]
    axes.vlines(positions, low[finite], high[finite], colour, linewidth=BAR_WIDTH, **properties)


def keep_in_view(axes: Axes, x: float, value_lists: Sequence[Sequence[float]]) -> None:
    """Count these values in the limits of y, since matplotlib leaves shifted marks out of them."""
    finite = [y for values in value_lists for y in values if math.isfinite(y)]
    axes.update_datalim([(x, y) for y in finite])


def centred_shifts(count: int, step: float) -> list[float]:
    """Return `count` sideways shifts that are `step` apart, and centred on 0."""
    middle = (count - 1) / 2
    return [step * (index - middle) for index in range(count)]


def shifted(axes: Axes, shift: float) -> Transform:
    """Return the transform of the data, moved to the right by `shift` points."""
    return axes.transData + translation(axes, shift) if shift else axes.transData


def translation(axes: Axes, shift: float) -> Transform:
    """Return a move to the right by `shift` points, which holds at any resolution."""
    return ScaledTranslation(shift / POINTS_PER_INCH, 0, axes.figure.dpi_scale_trans)
