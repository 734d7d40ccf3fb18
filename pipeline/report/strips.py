"""A chart of several quantities over the epochs, each in a strip with a scale of its own.

Bars show the plan. On them, a line for each policy spans the middle of its simulated replicas, and
a dot marks their mean. Strip k is centred on y = −k.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pipeline.report.axes import ROUND_STEPS
from pipeline.report.canvas import Canvas
from pipeline.report.styles import GREY, INK, Properties, style_of
from pipeline.rows import Row
from pipeline.text import count, exact_number

BAR_COLOUR = "#c9d3dc"
STRIP_HEIGHT = 0.27  # in inches
FRAME_HEIGHT = 0.8  # in inches, for the title and the axis
FEW_STRIPS = 4  # each of the first so many adds twice its height, so that small charts are not flat
FILL = 0.8  # the share of a strip's height that its scale takes
NEGLIGIBLE = 1e-9  # a share or an amount per arm that is no more than this is round-off
MANY_PERIODS = 13  # from here on the bars are narrow, and the lines on them are drawn thinner
FONT_SIZE = 6.5


@dataclass(frozen=True)
class Strip:
    """One quantity over the epochs. Its rows are of plans.parquet, one for each period."""

    label: str
    rows: dict[str | None, list[Row]]  # by policy, or None if no replicas were recorded
    colour: str = BAR_COLOUR
    budgets: tuple[float, ...] = ()  # by period, if the quantity is a resource's use

    @property
    def periods(self) -> list[Row]:
        """The rows of any one policy. All have the same epochs and the same plan."""
        return next(iter(self.rows.values()))

    @property
    def bar_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The left and the right edge of each period's bar, which takes 90% of the period."""
        start = np.array([row["epoch"] for row in self.periods]) - 0.5
        length = np.array([row["epochs"] for row in self.periods])
        return start + 0.05 * length, start + 0.95 * length

    @property
    def lowest(self) -> float:
        """The lower end of its scale."""
        return min(0.0, *self._values())

    @property
    def highest(self) -> float:
        """The upper end of its scale."""
        return max(0.0, *self._values(), *self.budgets)

    def _values(self) -> list[float]:
        values = []
        for rows in self.rows.values():
            for row in rows:
                values += [row[column] or 0.0 for column in ("planned", "mean", "high")]
        return values


class _Scale(NamedTuple):
    """Where a strip's values lie on the y axis."""

    bottom: float  # the y of its lowest value
    zero: float  # the y of the value 0
    unit: float  # the height of the value 1

    @classmethod
    def of(cls, strip: Strip, index: int) -> "_Scale":
        bottom = -index - FILL / 2
        span = strip.highest - strip.lowest
        unit = FILL / (span or 1)
        return cls(bottom, bottom - strip.lowest * unit, unit)

    def heights(self, values: np.ndarray) -> np.ndarray:
        return self.zero + self.unit * values


def draw_strips(title: str, strips: list[Strip], in_percent: bool = False) -> Canvas:
    """Draw the strips one above another, each with the ends of its scale at its right."""
    strip_heights = len(strips) + min(len(strips), FEW_STRIPS)
    canvas = Canvas(height=FRAME_HEIGHT + STRIP_HEIGHT * strip_heights)
    (axes,) = canvas.panels
    canvas.set_title(axes, title)
    canvas.add_to_legend("the plan", Patch(color=BAR_COLOUR))

    bands = defaultdict(list)  # by policy, so that all strips' bands are drawn in one call
    for index, strip in enumerate(strips):
        scale = _Scale.of(strip, index)
        _draw_plan(canvas, axes, strip, scale)
        _label_scale(axes, strip, scale, in_percent)
        for policy, strip_bands in _bands(strip, scale).items():
            bands[policy].append(strip_bands)
    for policy, policy_bands in bands.items():
        _draw_bands(canvas, axes, policy, strips[0].rows[policy], np.concatenate(policy_bands))
    _set_axes(axes, strips)
    return canvas


def _draw_plan(canvas: Canvas, axes: Axes, strip: Strip, scale: _Scale) -> None:
    """Draw a strip's bars, the line that they stand on, and any budgets."""
    lefts, rights = strip.bar_edges
    tops = scale.heights(np.array([row["planned"] for row in strip.periods]))
    bars = [
        [(left, scale.zero), (left, top), (right, top), (right, scale.zero)]
        for left, right, top in zip(lefts, rights, tops, strict=True)
    ]
    axes.add_collection(PolyCollection(bars, facecolors=strip.colour, linewidths=0), autolim=False)
    baseline = Line2D([lefts[0], rights[-1]], [scale.zero, scale.zero], color=GREY, linewidth=0.3)
    axes.add_artist(baseline)
    if strip.budgets:
        axes.hlines(scale.heights(np.array(strip.budgets)), lefts, rights, INK, linewidth=0.6)
        canvas.add_to_legend("the budget", Line2D([], [], color=INK, linewidth=0.6), last=True)


def _label_scale(axes: Axes, strip: Strip, scale: _Scale, in_percent: bool) -> None:
    """Write the upper end of a strip's scale at its right, and the lower one unless it is 0."""

    def write(text: str, y: float, alignment: str) -> None:
        transform = axes.get_yaxis_transform()
        axes.text(1.015, y, text, transform=transform, va=alignment, color=GREY, fontsize=FONT_SIZE)

    if in_percent:
        write(f"{exact_number(100 * strip.highest, 2)}%", scale.bottom + FILL, "top")
    else:
        write(exact_number(strip.highest), scale.bottom + FILL, "top")
    if strip.lowest < 0:
        write(exact_number(strip.lowest), scale.bottom, "bottom")


def _bands(strip: Strip, scale: _Scale) -> dict[str, np.ndarray]:
    """Return, for each policy with replicas, a row for each period: x, and y of low, mean, high."""
    lefts, rights = strip.bar_edges
    bands = {}
    for index, (policy, rows) in enumerate(strip.rows.items()):
        if policy is None or not rows[0]["replicas"]:
            continue
        x = lefts + (rights - lefts) * (index + 1) / (len(strip.rows) + 1)
        values = np.array([(row["low"], row["mean"], row["high"]) for row in rows])
        # Where both the plan and the replicas are at 0, a dot would only be clutter.
        is_shown = [max(row["mean"], row["planned"]) > NEGLIGIBLE for row in rows]
        bands[policy] = np.column_stack([x, scale.heights(values)])[is_shown]
    return bands


def _draw_bands(
    canvas: Canvas, axes: Axes, policy: str, periods: list[Row], bands: np.ndarray
) -> None:
    """Draw one policy's bands of all strips. `periods` are its rows in any one strip."""
    x, low, mean, high = bands.T
    colour = style_of(policy).colour
    width = 0.8 if len(periods) < MANY_PERIODS else 0.55
    dot: Properties = {"color": colour, "marker": "o", "markeredgewidth": 0}
    axes.vlines(x, low, high, colour, linewidth=width)
    axes.plot(x, mean, linestyle="", markersize=2.8 * width, **dot)
    label = f"{policy}, {count(periods[0]['replicas'], 'replica')}"
    canvas.add_to_legend(label, Line2D([], [], markersize=3, **dot))


def _set_axes(axes: Axes, strips: list[Strip]) -> None:
    labels = [strip.label for strip in strips]
    axes.set_yticks(-np.arange(len(strips)), labels, size=FONT_SIZE, linespacing=1.0)
    axes.set_ylim(0.5 - len(strips), 0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)

    last_period = strips[0].periods[-1]
    horizon = last_period["epoch"] + last_period["epochs"]
    axes.set(xlabel="Epoch", xlim=(-0.5, horizon - 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=ROUND_STEPS, min_n_ticks=1))
    axes.grid(False)
