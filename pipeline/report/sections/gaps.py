"""Gap against N on log axes, with the fitted rates and the slopes that theory predicts."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.analysis.results import Curve, Instance, is_above_zero
from pipeline.report.canvas import Canvas
from pipeline.report.gap_panel import GapPanel, drawn_gap
from pipeline.report.parts import MAX_CHARTS, Chart, Section, truncated
from pipeline.report.styles import GREY, VARIANTS
from pipeline.report.terms import worded
from pipeline.rows import Row, run_of
from pipeline.text import listed, number, slope, slope_interval

MAX_CURVES = 14  # that can be told apart in one chart
# A guide is a short line with a slope that theory predicts.
GUIDE_HEIGHT = 0.4  # as a share of the lowest gap near it
GUIDE_LENGTH = 0.3  # as a share of the axis
LABEL_LENGTH = 0.15  # of the label at its end, as a share of the axis
LABEL_DEPTH = 1.4  # the factor by which the axis reaches below its end, for the label
# By exponent, a guide's label and its dashes.
GUIDES = {-0.5: ("1/√N", (0, (1, 1.5))), -1.0: ("1/N", (0, (4, 1.5)))}
INTRODUCTION = (
    "The gap is the {bound} minus a policy's expected reward per arm, {span}. "
    "Points are estimates, and bars are 95% intervals. A fitted line spans the N that were fitted; "
    "a power law is the asymptote, so small N may lie off it."
)
THEORY = (
    " The short grey lines show the slopes that theory guarantees, at an arbitrary height; a gap "
    "may fall faster."
)


class GapLine(NamedTuple):
    """A line through some points of gap against N."""

    n: np.ndarray
    gap: np.ndarray


def section(instances: list[Instance]) -> Section:
    """Draw the gap against N for each instance."""
    result = Section("Gap against N")
    shown, note = charted_instances(instances)
    if shown:
        curves = [curve for instance in instances for curve in instance.curves]
        has_theory = any(rate["predicted_exponent"] for curve in curves for rate in curve.rates)
        result.add(worded(INTRODUCTION + THEORY if has_theory else INTRODUCTION, shown), note)
        result.add(*map(_chart, shown))
    return result


def section_of_charts(
    title: str, instances: list[Instance], draw: Callable[[Instance], Chart]
) -> Section:
    """Return an experiment's section, which has a chart of each instance's curves."""
    result = Section(title)
    shown, note = charted_instances(instances)
    if shown:
        result.add(note, *map(draw, shown))
    else:
        result.add("The figure is left out: no policy was simulated.")
    return result


def charted_instances(
    instances: list[Instance], limit: int = MAX_CHARTS, source: str = "summary.parquet"
) -> tuple[list[Instance], str]:
    """Return the first instances that have cells, and a note on any others.

    An instance with too many curves to tell apart is split by their tags.
    """
    charted: list[Instance] = []
    for instance in instances:
        if not instance.curves:
            continue
        curves_per_policy = Counter(curve.policy for curve in instance.curves)
        if len(instance.curves) > MAX_CURVES or max(curves_per_policy.values()) > len(VARIANTS):
            charted += instance.split_by_tag().values()
        else:
            charted.append(instance)
    return truncated(charted, limit, "instances", source)


def fitted_line(curve: Curve, rate: Row) -> GapLine | None:
    """Return the line of a rate, from the first cell of its fit to the last; None without a fit."""
    cells = curve.cells
    if len(curve.rates) != 1:  # then each is fitted to the cells of its own run
        cells = [cell for cell in cells if run_of(cell) == run_of(rate)]
    sizes = [cell["n"] for cell in cells if is_above_zero(cell)]
    if rate["regime"] not in ("power", "exponential") or not sizes:
        return None
    n = np.geomspace(rate["n_min"], max(sizes), 50)
    if rate["regime"] == "power":
        return GapLine(n, rate["constant"] * n ** rate["exponent"])
    return GapLine(n, rate["constant"] * np.exp(-rate["decay"] * n))


def _fitted_lines(curve: Curve) -> list[GapLine]:
    lines = [fitted_line(curve, rate) for rate in curve.rates]
    return [line for line in lines if line is not None]


def guides(curves: list[Curve]) -> dict[float, GapLine]:
    """Return a guide for each predicted exponent. They fan out from one point, below all gaps."""
    exponents = _predicted_exponents(curves)
    if not exponents:
        return {}
    sizes = [n for curve in curves for n in curve.sizes]
    first_n = min(sizes)
    span = max(sizes) / first_n

    # The flattest guide is the highest one. It and its label must pass below everything else.
    covered_n = np.geomspace(first_n, first_n * span ** (GUIDE_LENGTH + LABEL_LENGTH), 20)
    flattest_shape = (covered_n / first_n) ** max(exponents)
    first_gap = GUIDE_HEIGHT * np.min(_lowest_drawn(curves, covered_n) / flattest_shape)

    n = np.array([first_n, first_n * span**GUIDE_LENGTH])
    return {exponent: GapLine(n, first_gap * (n / first_n) ** exponent) for exponent in exponents}


def _predicted_exponents(curves: list[Curve]) -> list[float]:
    """Return theory's exponents for the curves that have a slope to compare, the flattest first."""
    exponents = set()
    for curve in curves:
        if sum(is_above_zero(cell) for cell in curve.cells) > 1:
            exponents |= {rate["predicted_exponent"] for rate in curve.rates}
    return sorted(exponents - {None}, reverse=True)


def _lowest_drawn(curves: list[Curve], n: np.ndarray) -> np.ndarray:
    """Return the lowest gap that is drawn at each N, by interpolating on the logarithmic axes."""
    lines = []
    for curve in curves:
        lines += _fitted_lines(curve)
        lower_edge = _lower_edge(curve)
        if len(lower_edge.n) > 0:
            lines.append(lower_edge)
    log_gaps = [np.interp(np.log(n), np.log(line.n), np.log(line.gap)) for line in lines]
    return np.exp(np.min(log_gaps, axis=0))


def _lower_edge(curve: Curve) -> GapLine:
    """Return the lowest mark of each of a curve's cells, leaving out those at 0."""
    sizes = []
    gaps = []
    for cell in curve.cells:
        gap = cell["gap_low"] if is_above_zero(cell) else drawn_gap(cell)
        if gap > 0:
            sizes.append(cell["n"])
            gaps.append(gap)
    return GapLine(np.array(sizes), np.array(gaps))


def _chart(instance: Instance) -> Chart:
    canvas = Canvas()
    (axes,) = canvas.panels
    panel = GapPanel(canvas, axes, instance.label, instance.curves)
    for curve, style, _ in panel.curves:
        lines = _fitted_lines(curve)
        for line in lines:
            # It is not shifted like the points, as that would make equal fits look unequal.
            axes.plot(line.n, line.gap, **style.line)
            panel.gaps_in_view += [line.gap[0], line.gap[-1]]
        handle = Line2D([], [], **style.line | style.point)
        if not lines:
            handle.set_linestyle("")
        canvas.add_to_legend(_legend_label(curve), handle)
    for exponent, guide in guides(instance.curves).items():
        _draw_guide(canvas, axes, instance.curves, exponent, guide)
        panel.gaps_in_view += [guide.gap[0], guide.gap[-1] / LABEL_DEPTH]
    notes = panel.finish()
    return canvas.finish(f"gap-{instance.label}", f"Gap against N on {instance.label}.{notes}")


def _draw_guide(
    canvas: Canvas, axes: Axes, curves: list[Curve], exponent: float, guide: GapLine
) -> None:
    label, dashes = GUIDES.get(exponent, (f"slope {number(exponent)}", "-."))
    (handle,) = axes.plot(guide.n, guide.gap, color=GREY, linestyle=dashes)
    axes.annotate(
        label,
        (guide.n[-1], guide.gap[-1]),
        xytext=(2, -1),
        textcoords="offset points",
        va="center",
        color=GREY,
        fontsize=7,
    )
    policies = []
    for curve in curves:
        if any(rate["predicted_exponent"] == exponent for rate in curve.rates):
            policies.append(curve.policy)
    canvas.add_to_legend(f"{label}: theory for {listed(policies)}", handle, last=True)


def _legend_label(curve: Curve) -> str:
    """Return a curve's label, with its rate if it has just one."""
    if len(curve.rates) != 1:
        return curve.label
    (rate,) = curve.rates
    if rate["regime"] == "undetermined":
        return curve.label
    if rate["regime"] == "power":
        return f"{curve.label}: slope {slope(rate['exponent'])} {slope_interval(rate)}"
    return f"{curve.label}: {rate['regime']}"
