"""Gaps on a logarithmic axis, where zero has no place.

An estimate of 0 lies on the edge of the axes. An interval that reaches 0 is pale, and runs to that
edge.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform

from pipeline.analysis.results import Curve, is_above_zero
from pipeline.report.axes import (
    BAR_WIDTH,
    SHIFT_NOTE,
    centred_shifts,
    set_log_scale,
    set_size_axis,
    shifted,
    translation,
)
from pipeline.report.canvas import Canvas
from pipeline.report.styles import GREY, MARKER_SIZE, Style, styles_of
from pipeline.report.terms import terms_of
from pipeline.rows import Row
from wcmdp.statistics import ZERO_GAP

PALE = 0.45  # the opacity of a mark that says little
ROUND_OFF = 1e-6  # an estimate below this share of its interval's upper end is drawn as 0
OVERLAP = 1.25  # points whose gaps are within this factor hide each other
ROOM_BELOW = 1.5  # the factor by which the axis reaches below a value that would sit on its edge
# Sideways shifts, in points.
MAX_STEP = 3.5  # from one curve to the next
MAX_ROOM_AT_ONE_SIZE = 40.0
ROOM_AT_ALL_SIZES = 80


class StyledCurve(NamedTuple):
    """A curve, and how its points are drawn."""

    curve: Curve
    style: Style
    shift: float  # to the right, in points


class _Mark(NamedTuple):
    """A cell as it is drawn."""

    position: float  # along the axis that is not the gap's
    gap: float  # 0 if it is round-off
    low: float  # 0 unless the gap is clearly above 0
    high: float
    has_bar: bool


class GapPanel:
    """Curves' gaps against N. A figure adds its further lines, and then calls `finish`."""

    def __init__(self, canvas: Canvas, axes: Axes, title: str, curves: Sequence[Curve]) -> None:
        canvas.set_title(axes, title)
        self.axes = axes
        self._terms = terms_of(curves[0].basis)
        self.cells = [cell for curve in curves for cell in curve.cells]
        shifts = centred_shifts(len(curves), _shift_step(self.cells, len(curves)))
        self.largest_shift = max(shifts)
        self.curves = list(map(StyledCurve, curves, styles_of(curves), shifts))
        self.gaps_in_view: list[float] = []  # the gap's axis must hold these
        for curve, style, shift in self.curves:
            self.gaps_in_view += draw_gaps(canvas, axes, curve.sizes, curve.cells, style, shift)

    def set_size_axis(self, axes: Axes) -> None:
        """Give this panel, or one beside it, the axis of these curves' N."""
        set_size_axis(axes, [cell["n"] for cell in self.cells], self.largest_shift)

    def finish(self, linear_sizes: bool = False) -> str:
        """Set both axes, and return what the caption should add.

        With `linear_sizes`, N gets a linear scale, on which an exponential decay is straight.
        """
        if linear_sizes:
            self.axes.set_xlabel("Arms N (linear scale)")
        else:
            self.set_size_axis(self.axes)
        set_log_scale(self.axes, "y", self.gaps_in_view)
        self.axes.set_ylabel(self._terms.gap_label)
        shift_note = SHIFT_NOTE if self.largest_shift else ""
        return shift_note + zero_note(self.cells)


def draw_gaps(
    canvas: Canvas,
    axes: Axes,
    positions: Sequence[float],
    cells: Sequence[Row],
    style: Style,
    shift: float = 0.0,
    horizontal: bool = False,
) -> list[float]:
    """Draw each cell's gap with its interval, and return the values that the axis must hold.

    The gap is along y, or along x if `horizontal`. The `positions` are along the other axis.
    """
    marks = [_mark(position, cell) for position, cell in zip(positions, cells, strict=True)]
    transform = shifted(axes, shift)

    def draw_points(points: list[_Mark], **properties: Any) -> None:
        along = [mark.position for mark in points]
        gaps = [mark.gap for mark in points]
        x, y = (gaps, along) if horizontal else (along, gaps)
        axes.plot(x, y, linestyle="", zorder=3, **style.point, **properties)

    if with_bars := [mark for mark in marks if mark.has_bar]:
        _draw_bars(canvas, axes, with_bars, style.colour, transform, horizontal)
    if solid := [mark for mark in with_bars if mark.gap > 0]:
        draw_points(solid, transform=transform)
    if pale := [mark for mark in marks if mark.gap > 0 and not mark.has_bar]:
        draw_points(pale, transform=transform, alpha=PALE)
        canvas.add_to_legend("one replica, no interval", _pale_handle("o", MARKER_SIZE), last=True)
    if zeros := [mark for mark in marks if mark.gap == 0]:
        edge = axes.get_yaxis_transform() if horizontal else axes.get_xaxis_transform()
        draw_points(zeros, transform=edge + translation(axes, shift), clip_on=False)
    return _gaps_in_view(marks)


def drawn_gap(cell: Row) -> float:
    """Return a cell's estimated gap, or 0 if it is mere round-off."""
    threshold = ZERO_GAP
    if cell["gap_high"] < math.inf:
        threshold = max(threshold, ROUND_OFF * cell["gap_high"])
    gap = float(cell["gap_mean"])
    return gap if gap > threshold else 0.0


def zero_note(cells: Sequence[Row]) -> str:
    """Return a sentence for a caption, if any of the cells has no place on a logarithmic scale."""
    if any(drawn_gap(cell) == 0 for cell in cells):
        return " A point on the axis is an estimate of 0."
    return ""


def _mark(position: float, cell: Row) -> _Mark:
    low = cell["gap_low"] if is_above_zero(cell) else 0.0
    high = cell["gap_high"]
    has_bar = cell["replicas"] > 1 and 0 < high < math.inf
    return _Mark(position, drawn_gap(cell), low, high, has_bar)


def _draw_bars(
    canvas: Canvas,
    axes: Axes,
    marks: list[_Mark],
    colour: str,
    transform: Transform,
    horizontal: bool,
) -> None:
    positions = [mark.position for mark in marks]
    lows = [mark.low for mark in marks]
    highs = [mark.high for mark in marks]
    colours = [to_rgba(colour, 1 if low > 0 else PALE) for low in lows]
    draw_lines = axes.hlines if horizontal else axes.vlines
    draw_lines(positions, lows, highs, colours, linewidth=BAR_WIDTH, transform=transform)
    if 0 in lows:
        handle = _pale_handle("_" if horizontal else "|", size=9)
        canvas.add_to_legend("pale bar: the interval reaches 0", handle, last=True)


def _pale_handle(marker: str, size: float) -> Line2D:
    return Line2D([], [], color=GREY, linestyle="", marker=marker, markersize=size, alpha=PALE)


def _gaps_in_view(marks: list[_Mark]) -> list[float]:
    """Return the values that the axis must hold. Where an interval reaches 0, some of it shows."""
    gaps = []
    for mark in marks:
        reaches_zero = mark.low == 0
        if mark.has_bar:
            gaps.append(mark.high / 2 if reaches_zero else mark.low)
            gaps.append(mark.high)
        if mark.gap > 0:
            gaps.append(mark.gap / ROOM_BELOW if reaches_zero else mark.gap)
    return gaps


def _shift_step(cells: list[Row], curve_count: int) -> float:
    """Return the sideways step between curves, which is 0 unless one would hide another."""
    if not _would_overlap(cells):
        return 0.0
    size_count = len({cell["n"] for cell in cells})
    room = min(MAX_ROOM_AT_ONE_SIZE, ROOM_AT_ALL_SIZES / size_count)
    return min(MAX_STEP, room / curve_count)


def _would_overlap(cells: list[Row]) -> bool:
    if not all(is_above_zero(cell) for cell in cells):
        return True  # bars that reach 0 would share a line
    points = sorted((cell["n"], drawn_gap(cell)) for cell in cells)
    for (n, gap), (next_n, next_gap) in pairwise(points):
        if n == next_n and next_gap <= OVERLAP * gap:
            return True
    return False
