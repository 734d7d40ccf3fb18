"""The reward and the gap of each epoch, and the gap summed up to each."""

from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipeline.analysis.by_epoch import ByEpoch
from pipeline.analysis.estimates import gap_of
from pipeline.analysis.results import Instance
from pipeline.report.axes import (
    centred_shifts,
    draw_intervals,
    keep_in_view,
    set_whole_ticks,
    shifted,
)
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section
from pipeline.report.sections.gaps import charted_instances
from pipeline.report.styles import BOUND_LINE, Properties, Style, styles_of
from pipeline.report.terms import LONG_RUN
from pipeline.rows import Row

MAX_INSTANCES = 4  # that get charts
SOURCE = "curves.parquet"
BAND_OPACITY = 0.15
BURN_IN_COLOUR = "#eeeeee"
ZOOM = 4  # lines that end so many times lower than the highest get a second panel
MARKERS = 6  # along a line, to tell it by
SHIFT_STEP = 1.5  # in points, from one policy's bar to the next's
ABOUT = (
    "Lines are means over the replicas, at the largest N. A band holds each epoch's own 95% "
    "interval, and so need not hold the whole line. The gap counts a loss in the epoch of the "
    "decision that causes it, even if the reward falls only later."
)


class _Line(NamedTuple):
    """A cell with curves, as it is drawn."""

    label: str
    style: Style
    cell: Row

    @property
    def by_epoch(self) -> ByEpoch:
        by_epoch: ByEpoch = self.cell["by_epoch"]
        return by_epoch


def section(instances: list[Instance], runs_with_regret: set[str]) -> Section:
    """Draw the first instances that have curves. Sums that lead the page are not drawn again."""
    result = Section("Epoch by epoch")
    shown, note = instances_with_curves(instances)
    if shown:
        result.add(ABOUT, note)
    for instance in shown:
        largest_n = max(cell["n"] for cell in instance.cells)
        result.add(_epochs_chart(instance, largest_n))
        if runs_with_regret.isdisjoint(instance.runs):
            result.add(summed_gap_chart(instance, largest_n))
    return result


def instances_with_curves(instances: list[Instance]) -> tuple[list[Instance], str]:
    """Return the first instances that have curves, with those cells alone; and a note on others."""
    with_curves = [instance.with_cells_having("by_epoch") for instance in instances]
    return charted_instances(with_curves, MAX_INSTANCES, SOURCE)


def summed_gap_chart(instance: Instance, n: int) -> Chart:
    """Draw the gap so far against the epochs. Lines that the highest dwarfs also get a zoom."""
    lines = _lines(instance, n)
    title = f"{instance.label}, N = {n:,}"
    lines_by_title = {title: lines}
    highest = max(line.by_epoch.summed_gap[-1] for line in lines)
    dwarfed = [line for line in lines if ZOOM * line.by_epoch.summed_gap[-1] < highest]
    if 1 < len(dwarfed) < len(lines):
        lines_by_title[f"{title}: the smallest gaps"] = dwarfed

    horizon = lines[0].by_epoch.horizon
    burn_in = instance.basis.burn_in_epochs(horizon)
    canvas = Canvas(len(lines_by_title))
    for axes, (panel_title, panel_lines) in zip(canvas.panels, lines_by_title.items(), strict=True):
        canvas.set_title(axes, panel_title)
        _draw_sums(canvas, axes, panel_lines)
        if not burn_in:  # then the summary has the interval of the whole sum
            _draw_totals(axes, panel_lines, horizon if instance.basis.long_run else 1)
        _mark_burn_in(canvas, axes, 0, burn_in)
        axes.set(xlabel="Epochs so far", ylabel="Summed gap per arm", ylim=(0, None))
        set_whole_ticks(axes)

    caption = (
        f"{title}: the mean gap, summed from epoch 0 on. It has no band, since the epochs' "
        "intervals do not add up to that of a sum."
    )
    if burn_in:
        caption += " With burn_in=0, the whole sum would get its interval."
    else:
        caption += " The bar at the end is the whole sum's own 95% interval."
    return canvas.finish(f"regret-{title}", caption + _discount_note(instance))


def _epochs_chart(instance: Instance, n: int) -> Chart:
    lines = _lines(instance, n)
    title = f"{instance.label}, N = {n:,}"
    first = lines[0].by_epoch
    canvas = Canvas(2)
    for axes, quantity in zip(canvas.panels, ("reward", "gap"), strict=True):
        canvas.set_title(axes, title)
        _draw_bands(canvas, axes, lines, quantity)
        _mark_burn_in(canvas, axes, -0.5, instance.basis.burn_in_epochs(first.horizon))
        axes.set(xlabel="Epoch", ylabel=f"{quantity.capitalize()} per arm in the epoch")
        axes.set_xlim(-0.5, first.horizon - 0.5)
        set_whole_ticks(axes)
    reward_axes, gap_axes = canvas.panels
    gap_axes.set_ylim(bottom=0)
    if instance.basis.long_run:
        for bound in {line.cell["bound"] for line in lines}:  # they differ if the truths do
            reward_axes.axhline(bound, **BOUND_LINE)
        canvas.add_to_legend(LONG_RUN.bound, Line2D([], [], **BOUND_LINE), last=True)

    caption = f"{title}: the reward and the gap of each epoch, with 95% intervals."
    if first.period > 1:
        caption += f" Lines and bands are means over {first.period:,} epochs at a time."
    return canvas.finish(f"epochs-{title}", caption + _discount_note(instance))


def _lines(instance: Instance, n: int) -> list[_Line]:
    lines = []
    for curve, style in zip(instance.curves, styles_of(instance.curves), strict=True):
        lines += [_Line(curve.label, style, cell) for cell in curve.cells if cell["n"] == n]
    return lines


def _properties(line: _Line, index: int, line_count: int) -> Properties:
    """Return a line's style, with a few markers that miss those of the other lines."""
    step = max(len(line.by_epoch.middles) // MARKERS, 1)
    return line.style.line | line.style.point | {"markevery": (step * index // line_count, step)}


def _draw_bands(canvas: Canvas, axes: Axes, lines: list[_Line], quantity: str) -> None:
    for index, line in enumerate(lines):
        epochs = line.by_epoch.middles
        mean, low, high = getattr(line.by_epoch, quantity)
        colour = line.style.colour
        axes.fill_between(epochs, low, high, color=colour, linewidth=0, alpha=BAND_OPACITY)
        axes.plot(epochs, mean, **_properties(line, index, len(lines)))
        canvas.add_to_legend(line.label, line.style)


def _draw_sums(canvas: Canvas, axes: Axes, lines: list[_Line]) -> None:
    for index, line in enumerate(lines):
        by_epoch = line.by_epoch
        axes.plot(by_epoch.edges, by_epoch.summed_gap, **_properties(line, index, len(lines)))
        canvas.add_to_legend(line.label, line.style)


def _draw_totals(axes: Axes, lines: list[_Line], factor: int) -> None:
    """Draw a bar at each line's end. `factor` turns the summary's gap into the whole sum."""
    for line, shift in zip(lines, centred_shifts(len(lines), SHIFT_STEP), strict=True):
        if line.cell["replicas"] > 1:
            end = line.by_epoch.horizon
            total = gap_of(line.cell).times(factor)
            draw_intervals(axes, [end], [total], line.style.colour, transform=shifted(axes, shift))
            keep_in_view(axes, end, [total])
    axes.autoscale_view()


def _mark_burn_in(canvas: Canvas, axes: Axes, left: float, epochs: int) -> None:
    if epochs:
        axes.axvspan(left, left + epochs, color=BURN_IN_COLOUR, linewidth=0, zorder=0)
        canvas.add_to_legend("the burn-in", Patch(color=BURN_IN_COLOUR), last=True)


def _discount_note(instance: Instance) -> str:
    is_discounted = instance.facts["discount"] < 1 and not instance.basis.long_run
    return " All is discounted to epoch 0." if is_discounted else ""
