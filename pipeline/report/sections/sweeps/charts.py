"""The reward, the gap, the metrics and the targets' chances along one swept parameter."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Transform

from pipeline.analysis.estimates import Estimate
from pipeline.analysis.pooling import Point
from pipeline.report.axes import (
    SHIFT_NOTE,
    centred_shifts,
    draw_intervals,
    keep_in_view,
    set_chance_axis,
    set_log_scale,
    shifted,
)
from pipeline.report.canvas import Canvas, wrapped
from pipeline.report.gap_panel import ROUND_OFF
from pipeline.report.parts import Chart
from pipeline.report.sections.metrics import MAX_METRICS, NAME_LETTERS
from pipeline.report.sections.on_target import MAX_TARGETS
from pipeline.report.sections.sweeps.views import Line, View
from pipeline.report.styles import BOUND_LINE, GREY, Style
from pipeline.rows import distinct, grouped
from pipeline.text import count, joined

LOG_SCALE_FROM = 30  # gaps that span this factor get a logarithmic axis
OVERLAP = 0.005  # lines this close, as a share of the range, hide each other
# Sideways shifts, in points.
MAX_STEP = 4.0  # from one line's marks to the next's
ROOM_AT_ALL_VALUES = 40
# A band runs from the lowest to the highest of the instances that its points pool.
BAND_OPACITY = 0.13
BAND_LABEL = "lowest to highest instance"
BAND_HANDLE = Patch(color=GREY, alpha=2 * BAND_OPACITY, linewidth=0)


def reward_chart(view: View) -> Chart:
    """Draw each policy's reward, below the bound."""
    canvas, axes = _titled_canvas(view.title)
    _draw_lines(canvas, axes, view, lambda point: point.reward, with_gap_bands=False)
    for bound_line in _bound_lines(view):
        _draw_bound(canvas, axes, view, bound_line)
    view.axis.draw(axes)
    axes.set_ylabel(view.terms.reward_label)
    return _finish(canvas, view, "Reward")


def gap_chart(view: View) -> Chart:
    """Draw each policy's gap, on a logarithmic axis if the gaps differ widely and none is 0."""
    canvas, axes = _titled_canvas(view.title)
    _draw_lines(canvas, axes, view, lambda point: point.gap, with_gap_bands=True)
    view.axis.draw(axes)
    gaps = [gap for point in view.points for gap in (*point.gap, *point.instance_gaps)]
    lowest = min(gaps)
    highest = max(gaps)
    if 0 < LOG_SCALE_FROM * lowest < highest < math.inf and lowest > ROUND_OFF * highest:
        set_log_scale(axes, "y", gaps)
    else:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(view.terms.gap_label)
    return _finish(canvas, view, "Gap")


def metric_charts(view: View) -> list[Chart]:
    """Draw the first metrics, if there are any, as the panels of one chart."""
    names = distinct(name for point in view.points for name in point.metrics)[:MAX_METRICS]
    if not names:
        return []
    canvas = Canvas(len(names))
    for axes, name in zip(canvas.panels, names, strict=True):
        canvas.set_title(axes, view.title)
        _draw_metric(canvas, axes, view, name)
    return [_finish(canvas, view, "Metrics")]


def _draw_metric(canvas: Canvas, axes: Axes, view: View, name: str) -> None:
    lines = []
    for line in view.lines:
        if points := {key: point for key, point in line.points.items() if name in point.metrics}:
            lines.append(replace(line, points=points))
    measured = replace(view, lines=lines)
    _draw_lines(canvas, axes, measured, lambda point: point.metrics[name], with_gap_bands=False)
    view.axis.draw(axes)
    axes.set_ylabel(wrapped(name, NAME_LETTERS))


def chance_charts(view: View) -> list[Chart]:
    """Draw, for each of the first targets, its chance in every epoch and in the worst one."""
    targets = distinct(target for point in view.points for target in point.met)
    return [_chance_chart(view, target) for target in targets[:MAX_TARGETS]]


def _chance_chart(view: View, target: str) -> Chart:
    canvas = Canvas(2)
    in_every_epoch, in_worst_epoch = canvas.panels
    canvas.set_title(in_every_epoch, f"{view.title}: {target}, in every epoch")
    canvas.set_title(in_worst_epoch, f"{view.title}: {target}, in its worst epoch")
    for line in view.lines:
        met = {key: point.met[target] for key, point in line.points.items() if target in point.met}
        always = {key: chances.always for key, chances in met.items() if chances.always}
        for keys in view.axis.stretches(always):
            x = [view.axis.positions[key] for key in keys]
            estimates = [always[key] for key in keys]
            _draw_points(in_every_epoch, x, estimates, line.style, in_every_epoch.transData)
        for keys in view.axis.stretches(met):
            x = [view.axis.positions[key] for key in keys]
            at_worst = np.array([met[key].at_worst for key in keys])
            in_worst_epoch.plot(x, at_worst, **line.style.line | line.style.point)
        canvas.add_to_legend(line.label, line.style)
    for axes in canvas.panels:
        view.axis.draw(axes)
        set_chance_axis(axes)
    caption = f"The chance of meeting the target {target} against {view.axis.name}: {view.title}."
    return canvas.finish(f"chance-{target}-by-{view.axis.name}-{view.title}", caption)


def _titled_canvas(title: str) -> tuple[Canvas, Axes]:
    canvas = Canvas()
    (axes,) = canvas.panels
    canvas.set_title(axes, title)
    return canvas, axes


def _draw_lines(
    canvas: Canvas,
    axes: Axes,
    view: View,
    estimate_of: Callable[[Point], Estimate],
    with_gap_bands: bool,
) -> None:
    """Draw one estimate of every point. Only the largest N gets bands, as more would overlap."""
    step = min(MAX_STEP, ROOM_AT_ALL_VALUES / len(view.axis.positions) / len(view.lines))
    shifts = centred_shifts(len(view.lines), step)
    has_overlap = _has_overlapping_lines(view)
    largest_n = max(view.drawn_sizes)
    band_label = BAND_LABEL if len(view.drawn_sizes) == 1 else f"{BAND_LABEL}, N = {largest_n:,}"

    for line, shift in zip(view.lines, shifts, strict=True):
        for keys in view.axis.stretches(line.points):
            is_shifted = has_overlap or len(keys) == 1
            transform = shifted(axes, shift if is_shifted else 0.0)
            x = [view.axis.positions[key] for key in keys]
            points = [line.points[key] for key in keys]
            estimates = [estimate_of(point) for point in points]
            _draw_points(axes, x, estimates, line.style, transform)
            keep_in_view(axes, x[0], estimates)
            if with_gap_bands and line.n == largest_n:
                gaps = [point.instance_gaps for point in points]
                keep_in_view(axes, x[0], gaps)
                if _have_several_instances(points):
                    _draw_band(axes, x, gaps, line.style.colour, transform=transform)
                    canvas.add_to_legend(band_label, BAND_HANDLE, last=True)
        canvas.add_to_legend(line.label, line.style)
    axes.autoscale_view()


def _draw_points(
    axes: Axes, x: list[float], estimates: list[Estimate], style: Style, transform: Transform
) -> None:
    """Draw a line and its marks. Only the marks are shifted, or the line might pass the bound."""
    means = [estimate.mean for estimate in estimates]
    axes.plot(x, means, **style.line)
    draw_intervals(axes, x, estimates, style.colour, transform=transform)
    axes.plot(x, means, linestyle="", transform=transform, clip_on=False, zorder=3, **style.point)


def _has_overlapping_lines(view: View) -> bool:
    """Tell whether one line would lie under another throughout, as when policies act alike."""
    if not view.axis.numbers:
        return False
    tolerance = OVERLAP * max(point.gap.mean for point in view.points)

    def is_hidden(line: Line, other: Line) -> bool:
        keys = [key for key in line.points if key in view.axis.numbers]
        if not all(key in other.points for key in keys):
            return False
        distances = [abs(line.points[key].gap.mean - other.points[key].gap.mean) for key in keys]
        return all(distance <= tolerance for distance in distances)

    return any(is_hidden(line, later_line) for line, later_line in combinations(view.lines, 2))


def _have_several_instances(points: list[Point]) -> bool:
    """Tell whether any of the points is a mean over several instances."""
    return any(len(point.instances) > 1 for point in points)


def _draw_band(
    axes: Axes, x: list[float], value_lists: list[list[float]], colour: str, **properties: Any
) -> None:
    """Shade the range of the values at each x."""
    lows = [min(values) for values in value_lists]
    highs = [max(values) for values in value_lists]
    if len(x) == 1:
        axes.vlines(x, lows, highs, colour, linewidth=5, alpha=2 * BAND_OPACITY, **properties)
    else:
        axes.fill_between(
            x, lows, highs, color=colour, linewidth=0, alpha=BAND_OPACITY, **properties
        )


class _BoundLine(NamedTuple):
    """The LP bound of one case, or of all."""

    case: str
    variant: int
    points: dict[str, Point]  # by the axis's keys; only their bounds are drawn


def _bound_lines(view: View) -> list[_BoundLine]:
    """Return a bound for each case, or just one if they would hide each other."""
    shared_points = _first_points(view.lines)
    span = np.ptp([value for point in view.points for value in (point.bound, point.reward.mean)])
    distances = []
    for line in view.lines:
        for key, point in line.points.items():
            distances.append(abs(point.bound - shared_points[key].bound))
    if all(distance <= OVERLAP * span for distance in distances):
        return [_BoundLine("", 0, shared_points)]
    by_case = grouped(view.lines, lambda line: line.case)
    return [
        _BoundLine(case, lines[0].variant, _first_points(lines)) for case, lines in by_case.items()
    ]


def _first_points(lines: list[Line]) -> dict[str, Point]:
    """Return, for each value on the axis, the point of the first line that has one there."""
    points: dict[str, Point] = {}
    for line in lines:
        points = line.points | points
    return points


def _draw_bound(canvas: Canvas, axes: Axes, view: View, bound: _BoundLine) -> None:
    properties = Style(GREY, "", bound.variant).line | BOUND_LINE
    for keys in view.axis.stretches(bound.points):
        x = [view.axis.positions[key] for key in keys]
        points = [bound.points[key] for key in keys]
        if len(keys) == 1:  # one point makes no line, so it becomes a dash
            x = view.axis.dash_ends(keys[0])
            points = [points[0], points[0]]
        axes.plot(x, [point.bound for point in points], **properties)
        # Instances differ far more than policies do, so one band stands for all their rewards.
        if bound.variant == 0 and _have_several_instances(points):
            _draw_band(axes, x, [point.instance_bounds for point in points], GREY)
            canvas.add_to_legend(joined(f"bound: {BAND_LABEL}", bound.case), BAND_HANDLE, last=True)
    canvas.add_to_legend(joined(view.terms.bound, bound.case), Line2D([], [], **properties))


def _finish(canvas: Canvas, view: View, quantity: str) -> Chart:
    caption = f"{quantity} against {view.axis.name}: {view.title}."
    if pooled := _what_is_pooled(view):
        caption += f" A point is the mean over {pooled}."
    if _has_overlapping_lines(view):
        caption += SHIFT_NOTE
    if undrawn_sizes := len(view.all_sizes) - len(view.drawn_sizes):
        caption += f" Not drawn: {count(undrawn_sizes, 'other size')}."
    if view.incomplete_points:
        caption += f" Left out: {count(view.incomplete_points, 'point')} with an instance missing."
    return canvas.finish(f"{quantity}-by-{view.axis.name}-{view.title}", caption)


def _what_is_pooled(view: View) -> str:
    """Say what a point is the mean over, as in `2 to 3 instances and 4 seeds`, if anything."""
    fewest = min(len(point.instances) for point in view.points)
    most = max(len(point.instances) for point in view.points)
    pooled = []
    if fewest < most:
        pooled.append(f"{fewest} to {most:,} instances")
    elif most > 1:
        pooled.append(f"{most:,} instances")
    if view.seed_count > 1:
        pooled.append(f"{view.seed_count:,} seeds")
    return " and ".join(pooled)
