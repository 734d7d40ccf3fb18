"""What re-solving costs, and why selective updates re-solve."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pipeline.analysis.results import Curve, Instance, cell_entries
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, TextRow, truncated
from pipeline.report.sections.listings import cost_columns, entry_table
from pipeline.report.styles import INK
from pipeline.rows import Row
from pipeline.text import number


class _Reason(NamedTuple):
    """Why selective updates re-solve."""

    column: str  # of summary.parquet
    label: str
    colour: str  # a grey, because colours stand for policies
    hatch: str


class _Panel(NamedTuple):
    title: str
    cells: list[Row]


MAX_PANELS = 8
MAX_BARS = 12  # in a panel
MAX_LEVEL_LABELS = 5  # more values of N than this are written at a slant
REASONS = (
    _Reason("resolves_rank_mean", "Rank test failed", "#555555", ""),
    _Reason("resolves_unplanned_mean", "Unplanned state", "#bbbbbb", ""),
    _Reason("resolves_infeasible_mean", "Infeasible update", "#ffffff", "/////"),
)
ABOUT = (
    "Means per replica, without the first solve. Only selective updates have reasons to re-solve: "
    "the plan fails the rank test, an arm is in a state that the plan does not reach, or the "
    "linear update is infeasible. Times depend on the machine and on its load."
)
PAPER = (
    "For its screening model, the paper (Gast, Gaujal and Yan, “Reoptimization Nearly Solves "
    "Weakly Coupled Markov Decision Processes”, table of computation times) counts 6.4, 5.2 and "
    "3.9 re-solves at N = 20, 100 and 1,000 with fairness, and 4.5, 3.6 and 2.8 without. It does "
    "not name the scenario, and the counts depend on which optimal plan the solver returns."
)


def section(instances: list[Instance]) -> Section:
    """Draw the re-solves of selective updates, and list the costs of every cell."""
    panels = []
    for instance in instances:
        for curve in instance.curves:
            if _is_selective(curve):
                panels.append(_Panel(f"{instance.label}: {curve.label}", curve.cells))

    result = Section("Times and re-solves")
    if panels:
        shown, note = truncated(panels, MAX_PANELS, "curves", "summary.parquet")
        result.add(note, _chart(shown))
    else:
        result.add("The figure is left out: it needs results of selective updates.")
    if entries := cell_entries(instances):
        result.add(ABOUT)
        result.add_table(entry_table(entries, _columns))
    if any(instance.facts["family"] == "screening" for instance in instances):
        result.add(PAPER)
    return result


def _has_reasons(cell: Row) -> bool:
    return any(cell[reason.column] for reason in REASONS)


def _is_selective(curve: Curve) -> bool:
    return bool(curve.settings.get("selective")) or any(_has_reasons(cell) for cell in curve.cells)


def _columns(cell: Row) -> TextRow:
    columns = cost_columns(cell)
    for reason in REASONS:
        columns[reason.label] = number(cell[reason.column]) if _has_reasons(cell) else ""
    return columns


def _chart(panels: list[_Panel]) -> Chart:
    canvas = Canvas(len(panels))
    most_resolves = max(cell["resolves_mean"] for panel in panels for cell in panel.cells)
    top = 1.12 * most_resolves or 1  # with room for the totals above the bars
    for axes, panel in zip(canvas.panels, panels, strict=True):
        canvas.set_title(axes, panel.title)
        _draw_stacked_bars(canvas, axes, panel.cells[-MAX_BARS:])
        axes.set_ylim(0, top)
    caption = "Re-solves of selective updates by reason, as means over the replicas."
    if any(len(panel.cells) > MAX_BARS for panel in panels):
        caption += f" Only the {MAX_BARS} largest N are drawn."
    return canvas.finish("resolves", caption)


def _draw_stacked_bars(canvas: Canvas, axes: Axes, cells: list[Row]) -> None:
    x = np.arange(len(cells))
    totals = np.zeros(len(cells))
    for reason in REASONS:
        heights = [cell[reason.column] or 0.0 for cell in cells]
        bars = axes.bar(
            x,
            heights,
            width=0.6,
            bottom=totals,
            color=reason.colour,
            hatch=reason.hatch,
            edgecolor=INK,
            linewidth=0.5,
        )
        canvas.add_to_legend(reason.label, bars[0])
        totals = totals + heights
    axes.bar_label(bars, [f"{total:,.1f}" for total in totals], padding=2)  # on the topmost ones
    rotation = 45 if len(cells) > MAX_LEVEL_LABELS else 0
    axes.set_xticks(x, [f"{cell['n']:,}" for cell in cells], rotation=rotation)
    axes.set(xlabel="Arms N", ylabel="Re-solves per replica", xlim=(-0.7, len(cells) - 0.3))
    axes.grid(axis="x", visible=False)
