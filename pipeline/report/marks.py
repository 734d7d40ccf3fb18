"""Gaps on a logarithmic axis, where zero has no place."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from pipeline.analysis.results import Curve, visible
from pipeline.report.drawing import Canvas, log_scale, population_axis
from pipeline.report.looks import GREY, Look, looks_of
from pipeline.rows import Row
from wcmdp.statistics import ZERO_GAP

GAP = "Gap per arm"
SHIFTED = " Points are moved a little sideways so that none hides another."
FAINT = 0.45
ROUND_OFF = 1e-6  # an estimate below this share of its interval's upper end is drawn as 0
CLOSE = 1.25  # points whose gaps are within this factor overlap


class GapPanel:
    """Curves' gaps against N. A figure adds what is its own, then calls `finish`."""

    def __init__(self, canvas: Canvas, axes: Axes, title: str, curves: Sequence[Curve]) -> None:
        canvas.title(axes, title)
        self.axes, self.cells = axes, [cell for curve in curves for cell in curve.cells]
        self.series = list(zip(curves, looks_of(curves), steps := shifts(curves), strict=True))
        self.shift = max(steps)
        self.values: list[float] = []  # that the gap's axis must hold
        for curve, look, shift in self.series:
            self.values += draw_gaps(canvas, axes, curve.sizes, curve.cells, look, shift=shift)

    def arms_axis(self, axes: Axes) -> None:
        population_axis(axes, [cell["n"] for cell in self.cells], self.shift)

    def finish(self, linear: bool = False) -> str:
        """Set the axes. Returns what the caption should add."""
        if linear:
            self.axes.set_xlabel("Arms N (linear scale)")  # on which exponential decay is straight
        else:
            self.arms_axis(self.axes)
        log_scale(self.axes, "y", self.values)
        self.axes.set_ylabel(GAP)
        return SHIFTED * bool(self.shift) + undrawn(self.cells)


def draw_gaps(
    canvas: Canvas,
    axes: Axes,
    places: Sequence[float],
    cells: Sequence[Row],
    look: Look,
    sideways: bool = False,
    shift: float = 0.0,
) -> list[float]:
    """Draw each cell's estimate with its interval. An estimate of 0 lies on the edge of the axes.

    Returns the values that the gap's axis must hold.
    """
    transform, values = shifted(axes, shift), []
    points: dict[bool, list[tuple[float, float]]] = {True: [], False: []}  # by whether it has a bar
    bars, zeros = [], []
    for place, cell in zip(places, cells, strict=True):
        low, high = cell["gap_low"] * visible(cell), cell["gap_high"]
        if bounded := cell["replicas"] > 1 and 0 < high < math.inf:
            bars.append((place, low, high))
            values += [low or high / 2, high]
        if height(cell):
            points[bounded].append((place, cell["gap_mean"]))
            values.append(cell["gap_mean"] / (1 if low else 1.5))
        else:
            zeros.append((place, 0.0))

    def plot(pairs: Sequence[tuple[float, float]], **style: Any) -> None:
        x, y = zip(*pairs, strict=True)
        axes.plot(*((y, x) if sideways else (x, y)), linestyle="", zorder=3, **look.point | style)

    if bars:
        where, lows, highs = zip(*bars, strict=True)
        colours = [to_rgba(look.colour, 1 if low else FAINT) for low in lows]
        lines = axes.hlines if sideways else axes.vlines
        lines(where, lows, highs, colours, linewidth=0.8, transform=transform)
        if not all(lows):
            sample = Line2D([], [], color=GREY, linestyle="", marker="_" if sideways else "|")
            sample.set(alpha=FAINT, markersize=9)
            canvas.explain("pale bar: the interval reaches 0", sample, last=True)
    if points[True]:
        plot(points[True], transform=transform)
    if points[False]:
        plot(points[False], transform=transform, alpha=FAINT)
        sample = Line2D([], [], color=GREY, linestyle="", marker="o", markersize=4.5, alpha=FAINT)
        canvas.explain("one replica, no interval", sample, last=True)
    if zeros:
        edge = axes.get_yaxis_transform() if sideways else axes.get_xaxis_transform()
        plot(zeros, transform=edge + _step(axes, shift), clip_on=False)
    return values


def height(cell: Row) -> float:
    """The estimate, or 0 if it is mere round-off."""
    mean, high = float(cell["gap_mean"]), cell["gap_high"]
    return mean if mean > max(ZERO_GAP, ROUND_OFF * high if high < math.inf else 0) else 0.0


def undrawn(cells: Sequence[Row]) -> str:
    """A sentence for a caption, if there are cells that have no place on a logarithmic scale."""
    return "" if all(map(height, cells)) else " A point on the axis is an estimate of 0."


def shifts(curves: Sequence[Curve]) -> list[float]:
    """Sideways steps in points. They are 0 unless one policy's point would hide another's."""
    cells = [cell for curve in curves for cell in curve.cells]
    heights = sorted((cell["n"], height(cell)) for cell in cells)
    hidden = any(n == m and upper <= CLOSE * lower for (n, lower), (m, upper) in pairwise(heights))
    hidden = hidden or not all(map(visible, cells))  # bars that reach 0 would share a line
    room = min(40.0, 80 / len({cell["n"] for cell in cells}))
    step = min(3.5, room / len(curves)) if hidden else 0.0
    return [step * (index - (len(curves) - 1) / 2) for index in range(len(curves))]


def shifted(axes: Axes, points: float) -> Transform:
    return axes.transData + _step(axes, points) if points else axes.transData


def _step(axes: Axes, points: float) -> Transform:
    return ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)
