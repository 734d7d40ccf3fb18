"""What the policies do: the plan as rows of bars over the epochs, with simulated bands on them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.results import Instance
from pipeline.report.drawing import Canvas, wrapped
from pipeline.report.looks import GREY, INK, look_of
from pipeline.report.parts import Chart, Section
from pipeline.rows import Row, grouped, instance_of
from pipeline.text import count, exact_number

MAX_PLANS, MAX_SWEPT_PLANS = 8, 2
ROW_HEIGHT, FILL = 0.27, 0.8  # inches, and the share of them that a row's scale takes
LETTERS = 27  # in a line of a row's label
TINY = 1e-9  # of the arms: a row that never holds more is left out
BAR, OTHER_BAR, PRICE_BAR = "#c9d3dc", "#e4dccb", "#8e9aa5"
ABOUT = (
    "The plan is the LP's solution: the share of the arms that is in each state and takes each "
    "action, epoch by epoch. Bars show it. Coloured lines span the middle 80% of some simulated "
    "replicas, for up to three policies with the lowest gaps, and a dot marks their mean. Each row "
    "has a scale of its own, from 0 to the value at its right. One more unit of a budget in an "
    "epoch would add at most its price to the bound."
)


@dataclass(frozen=True)
class Strip:
    """One quantity over the epochs."""

    label: str
    series: dict[str | None, list[Row]]  # by policy; each has the same plan
    colour: str = BAR
    limits: tuple[float, ...] = ()

    @property
    def periods(self) -> list[Row]:
        return next(iter(self.series.values()))

    @property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Of its bars."""
        first, width = np.array([(row["epoch"], row["epochs"]) for row in self.periods]).T
        return first - 0.5 + 0.05 * width, first - 0.5 + 0.95 * width

    @property
    def range(self) -> tuple[float, float]:
        rows = [row for own in self.series.values() for row in own]
        values = [row[name] or 0.0 for row in rows for name in ("planned", "mean", "high")]
        return min(0.0, *values), max(0.0, *values, *self.limits)


def section(instances: list[Instance], plans: list[Row], swept: bool) -> Section:
    result = Section("What the policies do")
    stored = grouped(plans, instance_of)
    drawn, room = 0, MAX_SWEPT_PLANS if swept else MAX_PLANS
    for instance in instances:
        keys = [(run, instance.facts["instance"]) for run in instance.runs]
        if drawn < room and (key := next(filter(stored.get, keys), None)):
            job = f" From the job {key[0]}." if len(keys) > 1 else ""
            result.add("" if drawn else ABOUT, *_charts(instance, stored[key], job))
            drawn += 1
    if 0 < drawn < (simulated := sum(bool(instance.curves) for instance in instances)):
        result.add(f"The plans of {drawn} of the {simulated:,} instances are shown.")
    return result


def _charts(instance: Instance, rows: list[Row], job: str) -> list[Chart]:
    title = f"{instance.label}, N = {rows[0]['n']:,}"
    kinds = grouped(rows, lambda row: row["quantity"])
    notes = job
    if (length := rows[0]["epochs"]) > 1:
        notes += f" A bar is the mean of {length:,} epochs, and its lines range over all of them."
    if rows[0]["policy"] is None:
        notes += " No replicas were recorded: the run has too few, or the model is too large."

    pairs = _pairs(kinds["arms"])
    caption = f"{title}: the share of all arms in each state that take each action.{notes}"
    charts = [_chart(f"plan-{instance.label}", title, pairs, caption, percent=True)]
    if resources := _resources(rows):
        caption = f"{title}: each resource's use per arm, and its price."
        if (every := instance.facts["resources"] or 0) > len(resources) // 2:
            caption += f" Of {every:,} resources, those whose budgets are worth most are shown."
        if instance.facts["discount"] < 1:
            caption += " Prices are discounted to epoch 0."
        charts.append(_chart(f"budgets-{instance.label}", title, resources, caption + job))
    return charts


def _by_policy(rows: list[Row]) -> dict[str | None, list[Row]]:
    return grouped(rows, lambda row: row["policy"])


def _pairs(rows: list[Row]) -> list[Strip]:
    """The bars' colour alternates from one action to the next."""
    strips: list[Strip] = []
    for action, own in grouped(rows, lambda row: row["action"]).items():
        colour = OTHER_BAR if strips and strips[-1].colour == BAR else BAR
        states = grouped(own, lambda row: row["state"])
        for state, series in states.items():
            where = "other states" if len(states) > 1 else "all states"
            where = where if state is None else _named("state", state)
            what = "other actions" if action is None else _named("action", action)
            strip = Strip(f"{_fitted(where)}\n{_fitted(what)}", _by_policy(series), colour)
            if strip.range[1] > TINY:
                strips.append(strip)
    return strips


def _resources(rows: list[Row]) -> list[Strip]:
    strips = []
    for resource, own in grouped(rows, lambda row: row["resource"]).items():
        if resource is not None:
            name = _fitted(_named("resource", resource))
            kinds = {k: _by_policy(v) for k, v in grouped(own, lambda r: r["quantity"]).items()}
            limits = tuple(row["planned"] for row in Strip("", kinds["budget"]).periods)
            strips.append(Strip(f"{name}\nuse", kinds["use"], BAR, limits))
            strips.append(Strip(f"{name}\nprice", kinds["price"], PRICE_BAR))
    return strips


def _named(kind: str, label: str) -> str:
    return f"{kind} {label}" if label.isdigit() else label


def _fitted(label: str) -> str:
    return wrapped(label, LETTERS, lines=1).replace("\n", " ")


def _chart(
    name: str, title: str, strips: list[Strip], caption: str, percent: bool = False
) -> Chart:
    canvas = Canvas(height=0.8 + ROW_HEIGHT * (len(strips) + min(len(strips), 4)))
    (axes,) = canvas.panels
    canvas.title(axes, title)
    canvas.explain("the plan", Patch(color=BAR))
    bands = defaultdict(list)
    for place, strip in enumerate(strips):
        base, (low, high) = -place - FILL / 2, strip.range
        scale = FILL / (high - low or 1)
        _draw_plan(canvas, axes, strip, base - low * scale, scale)
        for policy, band in _bands(strip, base - low * scale, scale):
            bands[policy].append(band)
        top = f"{exact_number(100 * high, 2)}%" if percent else exact_number(high)
        ends = [(top, base + FILL, "top")] + [(exact_number(low), base, "bottom")] * (low < 0)
        for text, y, side in ends:
            where = axes.get_yaxis_transform()
            axes.text(1.015, y, text, transform=where, va=side, color=GREY, fontsize=6.5)
    for policy, own in bands.items():
        _draw_bands(canvas, axes, policy, strips[0].series[policy], np.concatenate(own))
    last = strips[0].periods[-1]
    axes.set_yticks(-np.arange(len(strips)), [s.label for s in strips], size=6.5, linespacing=1.0)
    axes.set(xlabel="Epoch", xlim=(-0.5, last["epoch"] + last["epochs"] - 0.5))
    axes.set_ylim(0.5 - len(strips), 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    return canvas.finish(name, caption)


def _draw_plan(canvas: Canvas, axes: Axes, strip: Strip, zero: float, scale: float) -> None:
    left, right = strip.edges
    tops = [zero + scale * row["planned"] for row in strip.periods]
    corners = zip(left, right, tops, strict=True)
    bars = [[(a, zero), (a, y), (b, y), (b, zero)] for a, b, y in corners]
    axes.add_collection(PolyCollection(bars, facecolors=strip.colour, linewidths=0), autolim=False)
    axes.add_artist(Line2D([left[0], right[-1]], [zero, zero], color=GREY, linewidth=0.3))
    if strip.limits:
        axes.hlines(zero + scale * np.array(strip.limits), left, right, INK, linewidth=0.6)
        canvas.explain("the budget", Line2D([], [], color=INK, linewidth=0.6), last=True)


def _bands(strip: Strip, zero: float, scale: float) -> Iterator[tuple[str, np.ndarray]]:
    """For each policy, rows of x, low, mean and high. Where all is 0 they would only be clutter."""
    left, right = strip.edges
    for place, (policy, rows) in enumerate(strip.series.items()):
        if policy is not None and rows[0]["replicas"]:
            x = left + (right - left) * (place + 1) / (len(strip.series) + 1)
            values = np.array([[row[name] for name in ("low", "mean", "high")] for row in rows])
            shown = [max(row["mean"], row["planned"]) > TINY for row in rows]
            yield policy, np.c_[x, zero + scale * values][shown]


def _draw_bands(
    canvas: Canvas, axes: Axes, policy: str, rows: list[Row], bands: np.ndarray
) -> None:
    (x, low, mean, high), colour = bands.T, look_of(policy).colour
    width = 0.8 if len(rows) < 13 else 0.55
    dot: Row = {"color": colour, "marker": "o", "markeredgewidth": 0}
    axes.vlines(x, low, high, colour, linewidth=width)
    axes.plot(x, mean, linestyle="", markersize=2.8 * width, **dot)
    label = f"{policy}, {count(rows[0]['replicas'], 'replica')}"
    canvas.explain(label, Line2D([], [], markersize=3, **dot))
