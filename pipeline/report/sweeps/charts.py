"""The reward and the gap along one swept parameter."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipeline.report.drawing import Canvas, draw_estimates, log_scale
from pipeline.report.looks import GREY, Look, look_of
from pipeline.report.marks import GAP, shifted
from pipeline.report.parts import Chart, Row
from pipeline.report.results import grouped
from pipeline.report.sweeps.pooling import Point
from pipeline.report.sweeps.views import Line, View
from pipeline.report.text import count

PALE = 0.13
WIDE = 30  # gaps that span this factor get a logarithmic axis
SAME = 0.005  # bounds this close, as a share of the rewards' range, are drawn as one


def reward_chart(view: View) -> Chart:
    canvas, axes = _draw_lines(view, reward=True)
    bounds = _bounds(view)
    places = view.axis.places
    for (case, variant), bound in bounds.items():
        style: Row = Look(GREY, "", variant).line | {"linewidth": 1.8, "alpha": 0.7, "zorder": 1}
        for stretch in _stretches(view, bound):
            dash: Row = {"marker": "_", "markersize": 22, "markeredgewidth": 1.8}
            x, y = [places[at] for at in stretch], [bound[at] for at in stretch]
            axes.plot(x, y, **style | (dash if len(stretch) == 1 else {}))
        canvas.explain(_label("LP bound", case), Line2D([], [], **style), last=True)
    axes.set_ylabel("Reward per arm")
    return _finish(canvas, view, "Reward")


def gap_chart(view: View) -> Chart:
    canvas, axes = _draw_lines(view, reward=False)
    points = [point for line in view.lines for point in line.points.values()]
    ends = [end for point in points for end in (*point.gap, *_each(point, reward=False))]
    if 0 < WIDE * min(ends) < max(ends) < math.inf and min(ends) > 1e-6 * max(ends):
        log_scale(axes, "y", ends)
    else:
        axes.set_ylim(bottom=0)
    axes.set_ylabel(GAP)
    return _finish(canvas, view, "Gap")


def _draw_lines(view: View, reward: bool) -> tuple[Canvas, Axes]:
    canvas = Canvas()
    (axes,) = canvas.panels
    canvas.title(axes, view.title)
    places = view.axis.places
    step = min(4.0, 60 / len(places) / len(view.lines))
    for index, line in enumerate(view.lines):
        look = look_of(line.policy).varied(line.variant)
        for stretch in _stretches(view, line.points):
            # Points that no line joins are moved sideways, so that none hides another.
            alone = len(stretch) == 1
            transform = shifted(axes, alone * step * (index - (len(view.lines) - 1) / 2))
            x, points = [places[at] for at in stretch], [line.points[at] for at in stretch]
            estimates = [point.reward if reward else point.gap for point in points]
            draw_estimates(axes, x, estimates, look, transform=transform, clip_on=False)
            each = [_each(point, reward) for point in points]
            low, high = [min(own) for own in each], [max(own) for own in each]
            ends = [end for own in (*estimates, low, high) for end in own if math.isfinite(end)]
            axes.update_datalim([(x[0], end) for end in ends])  # shifted marks do not count
            if max(map(len, each)) > 1:
                pale: Row = {"color": look.colour, "transform": transform}
                if alone:
                    axes.vlines(x, low, high, linewidth=5, alpha=2 * PALE, **pale)
                else:
                    axes.fill_between(x, low, high, linewidth=0, alpha=PALE, **pale)
                spread = Patch(color=GREY, alpha=2 * PALE, linewidth=0)
                canvas.explain("lowest to highest instance", spread, last=True)
        canvas.explain(_label(line.policy, line.case), look)
    view.axis.draw(axes)
    axes.autoscale_view()
    return canvas, axes


def _each(point: Point, reward: bool) -> list[float]:
    return [bound - gap if reward else gap for bound, gap in point.draws.values()]


def _stretches(view: View, known: Row) -> list[list[str]]:
    """The numbers, which a line joins, and then each other value by itself."""
    numbers = [at for at in view.axis.numbers if at in known]
    return [numbers] * bool(numbers) + [[at] for at in view.axis.words if at in known]


def _bounds(view: View) -> dict[tuple[str, int], dict[str, float]]:
    """The bound of each case, or just one if they would be drawn on top of each other."""

    def merged(lines: list[Line]) -> dict[str, float]:
        return {at: point.bound for line in lines[::-1] for at, point in line.points.items()}

    points = [(at, point) for line in view.lines for at, point in line.points.items()]
    span = np.ptp([value for _, point in points for value in (point.bound, point.reward[0])])
    common = merged(view.lines)
    if all(abs(point.bound - common[at]) <= SAME * span for at, point in points):
        return {("", 0): common}
    cases = grouped(view.lines, lambda line: line.case)
    return {(case, lines[0].variant): merged(lines) for case, lines in cases.items()}


def _label(name: str, case: str) -> str:
    return f"{name}, {case}" if case else name


def _finish(canvas: Canvas, view: View, what: str) -> Chart:
    caption = f"{what} against {view.axis.name}: {view.title}."
    draws = [len(point.draws) for line in view.lines for point in line.points.values()]
    pooled = [f"{min(draws)} to " * (min(draws) < max(draws)) + f"{max(draws):,} instances"]
    pooled = pooled * (max(draws) > 1) + [f"{view.streams:,} seeds"] * (view.streams > 1)
    if pooled:
        caption += f" A point is the mean over {' and '.join(pooled)}."
    if hidden := len(view.sizes) - len({line.n for line in view.lines}):
        caption += f" Not drawn: {count(hidden, 'other size')}."
    if view.incomplete:
        caption += f" Left out: {count(view.incomplete, 'point')} with an instance missing."
    return canvas.finish(f"{what}-by-{view.axis.name}-{view.title}", caption)
