"""Each target's chance of being met, epoch by epoch."""

import math
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.estimates import Estimate, chance_of
from pipeline.analysis.pooling import CellKey, by_target, cell_key
from pipeline.analysis.results import Curve, Instance
from pipeline.report.axes import centred_shifts, draw_estimates, set_chance_axis, shifted
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, Table, TextRow, truncated
from pipeline.report.styles import styles_of
from pipeline.rows import Row, distinct, grouped

MAX_INSTANCES = 8  # that get a chart
MAX_INSTANCES_IN_SWEEP = 2
MAX_TARGETS = 4  # that are drawn, of one instance
MAX_EPOCHS = 50  # that are drawn; a longer horizon is thinned evenly
SHIFT_STEP = 2  # in points, from one policy's marks to the next's
ABOUT = (
    "A plan meets a target on average, so chance can still break it. The chance here is the share "
    "of the replicas that met the target in an epoch, with its 95% interval. Each unit past a "
    "target takes its penalty from that epoch's reward, so rewards and gaps include the penalties. "
    "The baselines do not see targets, but they pay all the same."
)
UNSEEN = (
    "Where states are unseen, the chance is that of the true states. The penalty is charged on the "
    "measure's expected value given what was seen, which varies less, and so is lower on average."
)


class _TargetCell(NamedTuple):
    """A cell of a model with targets."""

    curve: Curve
    cell: Row
    targets: dict[str, list[Row]]  # by the target's name, its row of targets.parquet in each epoch


def section(
    instances: list[Instance], target_rows: list[Row], is_swept: bool, has_unseen_states: bool
) -> Section:
    """Draw the first instances that have targets at their largest N, and list all their cells."""
    rows_by_cell = grouped(target_rows, cell_key)
    limit = MAX_INSTANCES_IN_SWEEP if is_swept else MAX_INSTANCES
    with_targets = []
    text_rows = []
    for instance in instances:
        cells = _target_cells(instance, rows_by_cell)
        if cells:
            with_targets.append((instance, cells))
        text_rows += _text_rows(instance, cells)
    drawn, note = truncated(with_targets, limit, "instances", "the table below")
    charts = [_chart(instance, cells) for instance, cells in drawn]

    result = Section("Targets")
    if text_rows:
        result.add(ABOUT, UNSEEN if has_unseen_states else "", *charts, note)
        table = Table(text_rows, word_columns=("Policy",), group_columns=("Instance", "Target"))
        result.add_table(table, "targets.parquet")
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

    caption = f"{title}: the chance of meeting each target."
    if len(targets) > MAX_TARGETS:
        caption += f" The table has all {len(targets):,} targets."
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


def _text_rows(instance: Instance, cells: list[_TargetCell]) -> list[TextRow]:
    """Return a row for each target of each cell, with the rows of one target together."""
    text_rows = []
    for curve, cell, targets in cells:
        for target, rows in targets.items():
            worst_row = min(rows, key=chance_of)
            text_rows.append(
                {
                    "Instance": instance.label,
                    "Target": f"{target}: {_terms(rows)}",
                    "Policy": curve.label,
                    "N": f"{cell['n']:,}",
                    "Mean chance": _chance_text(cell["met"][target]),
                    "Lowest": _chance_text(chance_of(worst_row)),
                    "At epoch": str(worst_row["epoch"]),
                }
            )
    return sorted(text_rows, key=lambda row: row["Target"])


def _terms(rows: list[Row]) -> str:
    """Describe a target from its rows, as in `at most 0.1 from epoch 8, with a penalty of 2`."""
    first_row = rows[0]
    if first_row["target_at_least"] is None:
        relation, column = "at most", "target_at_most"
    else:
        relation, column = "at least", "target_at_least"
    levels = distinct([f"{first_row[column]:g}", f"{rows[-1][column]:g}"])
    return (
        f"{relation} {' to '.join(levels)} from epoch {first_row['epoch']}, "
        f"with a penalty of {first_row['target_penalty']:g}"
    )


def _chance_text(chance: Estimate) -> str:
    return f"{_percent(chance.mean)}% [{_percent(chance.low)}, {_percent(chance.high)}]"


def _percent(chance: float) -> str:
    """Write a chance in percent. Nothing is rounded up to certainty."""
    percent = min(100 * chance, 99.9) if chance < 1 else 100
    return f"{percent:.3g}"
