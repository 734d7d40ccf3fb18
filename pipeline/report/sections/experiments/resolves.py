"""What re-solving costs, and why selective updates re-solve."""

import numpy as np
from matplotlib.axes import Axes

from pipeline.analysis.results import Curve, Instance
from pipeline.report.drawing import Canvas
from pipeline.report.looks import INK
from pipeline.report.parts import Section, first, first_rows
from pipeline.report.sections.listings import cost_columns, entries_of, table
from pipeline.rows import Row
from pipeline.text import number

MAX_PANELS = 8
MAX_BARS = 12
# Greys, because colours stand for policies.
REASONS = {
    "resolves_rank_mean": ("Rank test failed", "#555555", ""),
    "resolves_unplanned_mean": ("Unplanned state", "#bbbbbb", ""),
    "resolves_infeasible_mean": ("Infeasible update", "#ffffff", "/////"),
}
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
    result = Section("Times and re-solves")
    selective = [(i, curve) for i in instances for curve in i.curves if _is_selective(curve)]
    shown, note = first(selective, MAX_PANELS, "curves", "summary.parquet")
    if shown:
        canvas = Canvas(len(shown))
        top = max(cell["resolves_mean"] for _, curve in shown for cell in curve.cells)
        for axes, (instance, curve) in zip(canvas.panels, shown, strict=True):
            canvas.title(axes, f"{instance.label}: {curve.label}")
            _draw(canvas, axes, curve.cells[-MAX_BARS:])
            axes.set_ylim(0, 1.12 * top or 1)
        caption = "Re-solves of selective updates by reason, as means over the replicas."
        if any(len(curve.cells) > MAX_BARS for _, curve in shown):
            caption += f" Only the {MAX_BARS} largest N are drawn."
        result.add(note, canvas.finish("resolves", caption))
    else:
        result.add("The figure is left out: it needs results of selective updates.")
    if entries := entries_of(instances):
        result.add(ABOUT, *first_rows(table(entries, _columns)))
    if any(instance.facts["family"] == "screening" for instance in instances):
        result.add(PAPER)
    return result


def _has_reasons(cell: Row) -> bool:
    return any(cell[name] for name in REASONS)


def _is_selective(curve: Curve) -> bool:
    return bool(curve.settings.get("selective")) or any(map(_has_reasons, curve.cells))


def _columns(cell: Row) -> dict[str, str]:
    reasons = {
        label: number(cell[name]) if _has_reasons(cell) else ""
        for name, (label, _, _) in REASONS.items()
    }
    return cost_columns(cell) | reasons


def _draw(canvas: Canvas, axes: Axes, cells: list[Row]) -> None:
    places, bottom = np.arange(len(cells)), np.zeros(len(cells))
    for name, (label, colour, hatch) in REASONS.items():
        heights = [cell[name] or 0.0 for cell in cells]
        bars = axes.bar(
            places, heights, 0.6, bottom, color=colour, hatch=hatch, edgecolor=INK, linewidth=0.5
        )
        canvas.explain(label, bars[0])
        bottom = bottom + heights
    axes.bar_label(bars, [f"{total:,.1f}" for total in bottom], padding=2)
    axes.set_xticks(places, [f"{cell['n']:,}" for cell in cells], rotation=45 * (len(cells) > 5))
    axes.set(xlabel="Arms N", ylabel="Re-solves per replica", xlim=(-0.7, len(cells) - 0.3))
    axes.grid(axis="x", visible=False)
