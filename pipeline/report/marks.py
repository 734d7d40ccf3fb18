"""Gaps on a logarithmic axis, where zero has no place."""

import math
from collections.abc import Sequence
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import ScaledTranslation, Transform

from pipeline.report.drawing import Canvas
from pipeline.report.looks import GREY, Look
from pipeline.report.parts import Row
from pipeline.report.results import Curve, visible
from pipeline.report.text import count
from wcmdp.statistics import ZERO_GAP

GAP = "Gap per arm"
FAINT = 0.45
CLOSE = 1.25  # points whose gaps are within this factor overlap


def draw_gaps(
    canvas: Canvas,
    axes: Axes,
    places: Sequence[float],
    cells: Sequence[Row],
    look: Look,
    sideways: bool = False,
    shift: float = 0.0,
) -> list[float]:
    """Draw each cell as a mean with its interval, as an upper limit, or as a lone replica.

    Returns the values that the gap's axis must hold.
    """
    transform = shifted(axes, shift)
    measured, limits, lone = [], [], []
    for place, cell in zip(places, cells, strict=True):
        if visible(cell):
            measured.append((place, cell["gap_mean"], cell["gap_low"], cell["gap_high"]))
        elif 0 < cell["gap_high"] < math.inf:
            limits.append((place, cell["gap_high"]))
        elif cell["gap_mean"] > ZERO_GAP:
            lone.append((place, cell["gap_mean"]))

    def plot(points: Sequence[Sequence[float]], style: Row) -> None:
        x, y = [point[0] for point in points], [point[1] for point in points]
        axes.plot(*((y, x) if sideways else (x, y)), linestyle="", transform=transform, **style)

    if measured:
        where, _, low, high = zip(*measured, strict=True)
        bars = axes.hlines if sideways else axes.vlines
        bars(where, low, high, look.colour, linewidth=0.8, transform=transform)
        plot(measured, look.point | {"zorder": 3})
    if limits:
        arrow: Row = {"marker": _arrow(sideways), "markersize": 20, "fillstyle": "none"}
        plot(limits, arrow | {"color": look.colour, "clip_on": False})
        # A row has its policy's name, so there a limit need not look like an estimate.
        cap = {"marker": "|", "markersize": 6} if sideways else {"markersize": 3.2}
        plot(limits, look.point | cap)
        arrow |= {"marker": _arrow(sideways, back=0.5), "markersize": 7}
        sample = Line2D([], [], color=GREY, linestyle="", **arrow)
        canvas.explain("upper limit (gap not told from 0)", sample, last=True)
    if lone:
        plot(lone, look.point | {"alpha": FAINT})
        sample = Line2D([], [], color=GREY, linestyle="", marker="o", markersize=4.5, alpha=FAINT)
        canvas.explain("one replica, no interval", sample, last=True)
    values = [value for point in (*measured, *limits, *lone) for value in point[1:]]
    return values + [limit / 1.6 for _, limit in limits]  # room for the arrows


def undrawn(cells: Sequence[Row]) -> str:
    """A sentence for a caption, if there are cells that `draw_gaps` has no place for."""
    lost = sum(c["gap_mean"] <= ZERO_GAP and not 0 < c["gap_high"] < math.inf for c in cells)
    return f" Not drawn: {count(lost, 'cell')} with a gap of 0 and no upper limit." if lost else ""


def shifts(curves: Sequence[Curve]) -> list[float]:
    """Sideways steps in points. They are 0 unless one policy's point would hide another's."""
    cells = [cell for curve in curves for cell in curve.cells]
    heights = sorted(
        (cell["n"], cell["gap_mean" if visible(cell) else "gap_high"]) for cell in cells
    )
    hidden = any(n == m and upper <= CLOSE * lower for (n, lower), (m, upper) in pairwise(heights))
    room = min(40.0, 80 / len({cell["n"] for cell in cells}))
    step = min(3.5, room / len(curves)) if hidden else 0.0
    return [step * (index - (len(curves) - 1) / 2) for index in range(len(curves))]


def shifted(axes: Axes, points: float) -> Transform:
    if not points:
        return axes.transData
    return axes.transData + ScaledTranslation(points / 72, 0, axes.figure.dpi_scale_trans)


def _arrow(sideways: bool, back: float = 0.0) -> Path:
    """A marker that points from its place towards zero."""
    corners = [(x, y + back) for x, y in [(0, 0), (0, -1), (-0.2, -0.72), (0, -1), (0.2, -0.72)]]
    strokes = [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO]
    return Path([(y, x) for x, y in corners] if sideways else corners, strokes)
