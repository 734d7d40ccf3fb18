"""Users' metrics with their intervals: against N, or by policy if there is one N."""

import math

from matplotlib.axes import Axes

from pipeline.analysis.metrics import metric_names
from pipeline.analysis.results import Curve, Instance, cell_entries
from pipeline.report.axes import (
    BAR_WIDTH,
    centred_shifts,
    draw_estimates,
    keep_in_view,
    set_size_axis,
    shifted,
)
from pipeline.report.canvas import LINE_HEIGHT, Canvas, wrapped
from pipeline.report.parts import Chart, Section, Table, TextRow
from pipeline.report.sections.gaps import charted_instances
from pipeline.report.sections.ranking import LABEL_LETTERS
from pipeline.report.styles import styles_of
from pipeline.rows import run_of

MAX_INSTANCES = 8  # that get a chart
MAX_INSTANCES_IN_SWEEP = 2
MAX_METRICS = 6  # that get a panel
NAME_LETTERS = 30  # in a line of an axis's label
SHIFT_STEP = 1.5  # in points, from one policy's marks to the next's
ABOUT = (
    "A metric is your own function of a replica's actions in all epochs. These are its means over "
    "the replicas, with 95% intervals. An interval knows nothing of values that no replica met."
)


def section(instances: list[Instance], is_swept: bool) -> Section:
    """List all instances' metrics, and draw those of the first few."""
    result = Section("Metrics")
    if text_rows := _text_rows(instances):
        measured = [instance.with_cells_having("metrics") for instance in instances]
        limit = MAX_INSTANCES_IN_SWEEP if is_swept else MAX_INSTANCES
        shown, note = charted_instances(measured, limit)
        result.add(ABOUT, note, *map(_chart, shown))
        groups = ("Instance", "Run", "Metric")
        result.add_table(Table(text_rows, word_columns=("Policy",), group_columns=groups))
    return result


def _text_rows(instances: list[Instance]) -> list[TextRow]:
    text_rows = []
    for instance in instances:
        for name in metric_names(instance.cells):
            for _, curve, cell in cell_entries([instance]):
                if estimate := cell.get("metrics", {}).get(name):
                    group = {"Instance": instance.label, "Run": run_of(cell), "Metric": name}
                    labels = {"Policy": curve.label, "N": f"{cell['n']:,}"}
                    text_rows.append(group | labels | {"Mean [95% interval]": estimate.text()})
    return text_rows


def _chart(instance: Instance) -> Chart:
    all_names = metric_names(instance.cells)
    names = all_names[:MAX_METRICS]
    sizes = sorted({cell["n"] for cell in instance.cells})
    if len(sizes) > 1:
        title = instance.label
        canvas = Canvas(len(names))
        for axes, name in zip(canvas.panels, names, strict=True):
            _draw_against_size(canvas, axes, name, instance.curves, sizes)
    else:
        title = f"{instance.label}, N = {sizes[0]:,}"
        labels = [wrapped(curve.label, LABEL_LETTERS) for curve in instance.curves]
        row_height = LINE_HEIGHT * (max(label.count("\n") for label in labels) + 1.3)
        canvas = Canvas(len(names), height=1 + row_height * len(labels))
        for axes, name in zip(canvas.panels, names, strict=True):
            _draw_by_policy(axes, name, instance.curves, labels)
    for axes in canvas.panels:
        canvas.set_title(axes, title)

    caption = f"{title}: each metric's mean, with its 95% interval."
    if len(all_names) > len(names):
        caption += f" The table has all {len(all_names):,} metrics."
    return canvas.finish(f"metrics-{instance.label}", caption)


def _draw_against_size(
    canvas: Canvas, axes: Axes, name: str, curves: list[Curve], sizes: list[int]
) -> None:
    shifts = centred_shifts(len(curves), SHIFT_STEP)
    for curve, style, shift in zip(curves, styles_of(curves), shifts, strict=True):
        by_size = {
            cell["n"]: cell["metrics"][name] for cell in curve.cells if name in cell["metrics"]
        }
        if by_size:
            estimates = list(by_size.values())
            draw_estimates(axes, list(by_size), estimates, style, transform=shifted(axes, shift))
            keep_in_view(axes, sizes[0], estimates)
            canvas.add_to_legend(curve.label, style)
    axes.autoscale_view()
    set_size_axis(axes, sizes, max(shifts))
    axes.set_ylabel(wrapped(name, NAME_LETTERS))


def _draw_by_policy(axes: Axes, name: str, curves: list[Curve], labels: list[str]) -> None:
    for y, (curve, style) in enumerate(zip(curves, styles_of(curves), strict=True)):
        if estimate := curve.cells[0]["metrics"].get(name):
            axes.plot([estimate.mean], [y], linestyle="", **style.point)
            if math.isfinite(estimate.high - estimate.low):
                axes.hlines(y, estimate.low, estimate.high, style.colour, linewidth=BAR_WIDTH)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(xlabel=wrapped(name, NAME_LETTERS), ylim=(len(labels) - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=4)
    axes.tick_params(axis="y", length=0, pad=5)
