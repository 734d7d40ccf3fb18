"""Each target's chance of being met, epoch by epoch."""

import math
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.estimates import chance_of
from pipeline.analysis.on_target import CellKey, by_target, cell_key
from pipeline.analysis.results import Curve, Instance
from pipeline.report.axes import centred_shifts, draw_estimates, set_chance_axis, shifted
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, truncated
from pipeline.report.styles import styles_of
from pipeline.rows import Row, grouped

MAX_INSTANCES = 8  # that get a chart
MAX_INSTANCES_IN_SWEEP = 2
MAX_TARGETS = 4  # that are drawn, of one instance
MAX_EPOCHS = 50  # that are drawn; a longer horizon is thinned evenly
SHIFT_STEP = 2  # in points, from one policy's marks to the next's
ABOUT = (
    "A plan meets a target on average, so chance can still break it. The chance here is the share "
    "of the replicas that met the target in one epoch, with its 95% interval. Each unit past a "
    "target takes its penalty from that epoch's reward, so rewards and gaps include the penalties. "
    "The baselines do not see targets, but they pay all the same."
)


class _TargetCell(NamedTuple):
    """A cell of a model with targets."""

    curve: Curve
    cell: Row
    targets: dict[str, list[Row]]  # by the target's name, its row of targets.parquet in each epoch


def section(instances: list[Instance], target_rows: list[Row], is_swept: bool) -> Section:
    """Draw the first instances that have targets, at their largest N."""
    rows_by_cell = grouped(target_rows, cell_key)
    limit = MAX_INSTANCES_IN_SWEEP if is_swept else MAX_INSTANCES
    with_targets = []
    for instance in instances:
        if cells := _target_cells(instance, rows_by_cell):
            with_targets.append((instance, cells))
    drawn, note = truncated(with_targets, limit, "instances", "targets.parquet")

    result = Section("The targets, epoch by epoch")
    if drawn:
        result.add(ABOUT, *(_chart(instance, cells) for instance, cells in drawn), note)
    return result


def _target_cells(instance: Instance, rows_by_cell: dict[CellKey, list[Row]]) -> list[_TargetCell]:
    cells = []
    for curve in instance.curves:
        for cell in curve.cells:
            if rows := rows_by_cell.get(cell_key(cell)):
                cells.append(_TargetCell(curve, cell, by_target(rows)))
    return cells


def _chart(instance: Instance, cells: list[_TargetCell]) -> Chart:
    """Draw a panel for each target, at the largest N."""
    largest_n = max(entry.cell["n"] for entry in cells)
    cells = [entry for entry in cells if entry.cell["n"] == largest_n]
    title = f"{instance.label}, N = {largest_n:,}"
    targets = list(cells[0].targets)
    shown_targets = targets[:MAX_TARGETS]
    canvas = Canvas(len(shown_targets))
    for axes, target in zip(canvas.panels, shown_targets, strict=True):
        canvas.set_title(axes, f"{title}: {target}")
        _draw_target(canvas, axes, target, cells)

    caption = f"{title}: the chance of meeting each target in each epoch."
    if len(targets) > MAX_TARGETS:
        caption += f" The table above has all {len(targets):,} targets."
    return canvas.finish(f"targets-{title}", caption)


def _draw_target(canvas: Canvas, axes: Axes, target: str, cells: list[_TargetCell]) -> None:
    styles = styles_of([entry.curve for entry in cells])
    shifts = centred_shifts(len(cells), SHIFT_STEP)
    for entry, style, shift in zip(cells, styles, shifts, strict=True):
        if target not in entry.targets:
            continue
        stride = math.ceil(len(entry.targets[target]) / MAX_EPOCHS)
        rows = entry.targets[target][::stride]
        epochs = [row["epoch"] for row in rows]
        chances = [chance_of(row) for row in rows]
        draw_estimates(axes, epochs, chances, style, transform=shifted(axes, shift))
        axes.set_xlim(epochs[0] - 0.6, epochs[-1] + 0.6)
        canvas.add_to_legend(entry.curve.label, style)
    axes.set_xlabel("Epoch")
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    set_chance_axis(axes)
