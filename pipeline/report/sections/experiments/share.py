"""The share of the bound that each policy earns, against N."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.analysis.estimates import Estimate, gap_of
from pipeline.analysis.results import Instance, cell_entries
from pipeline.report.axes import (
    centred_shifts,
    draw_estimates,
    keep_in_view,
    set_size_axis,
    shifted,
)
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, TextRow
from pipeline.report.sections.gaps import section_of_charts
from pipeline.report.sections.listings import entry_table
from pipeline.report.styles import BOUND_LINE, styles_of
from pipeline.report.terms import terms_of
from pipeline.rows import Row
from wcmdp.statistics import ZERO_GAP

SHIFT_STEP = 1.0  # in points, from one policy's marks to the next's


def section(instances: list[Instance]) -> Section:
    """Draw and list the shares. Where the bound is not above 0, the rewards are drawn instead."""
    result = section_of_charts("Share of the bound", instances, _chart)
    with_shares = [instance for instance in instances if _has_shares(instance)]
    result.add_table(entry_table(cell_entries(with_shares), _columns))
    return result


def _has_shares(instance: Instance) -> bool:
    return all(cell["bound"] > ZERO_GAP for cell in instance.cells)


def _reward(cell: Row) -> Estimate:
    return gap_of(cell).subtracted_from(cell["bound"])


def _share(cell: Row) -> Estimate:
    return _reward(cell).over(cell["bound"])


def _columns(cell: Row) -> TextRow:
    return {"Share [95% interval]": _share(cell).text()}


def _chart(instance: Instance) -> Chart:
    terms = terms_of(instance.basis)
    has_shares = _has_shares(instance)
    estimate_of = _share if has_shares else _reward
    canvas = Canvas(height=2.8)
    (axes,) = canvas.panels
    canvas.set_title(axes, instance.label)
    shifts = centred_shifts(len(instance.curves), SHIFT_STEP)
    for curve, style, shift in zip(
        instance.curves, styles_of(instance.curves), shifts, strict=True
    ):
        estimates = [estimate_of(cell) for cell in curve.cells]
        draw_estimates(axes, curve.sizes, estimates, style, transform=shifted(axes, shift))
        keep_in_view(axes, curve.sizes[0], estimates)
        canvas.add_to_legend(curve.label, style)
    _draw_bounds(axes, instance, has_shares)
    canvas.add_to_legend(terms.bound, Line2D([], [], **BOUND_LINE), last=True)
    axes.autoscale_view()
    set_size_axis(axes, [cell["n"] for cell in instance.cells], max(shifts))

    if has_shares:
        axes.set_ylabel(f"Share of the {terms.bound}")
        about = f"the reward as a share of the {terms.bound}, estimated as 1 − gap / bound"
    else:
        axes.set_ylabel(terms.reward_label)
        about = f"the reward itself, as a {terms.bound} that is not above 0 has no shares"
    caption = f"{instance.label}: {about}. Bars are 95% intervals."
    return canvas.finish(f"share-{instance.label}", caption)


def _draw_bounds(axes: Axes, instance: Instance, has_shares: bool) -> None:
    """Draw each distinct line of bounds. They can depend on N, and on a curve's truth."""
    lines = {
        tuple((cell["n"], 1.0 if has_shares else cell["bound"]) for cell in curve.cells)
        for curve in instance.curves
    }
    for points in sorted(lines):
        sizes, bounds = zip(*points, strict=True)
        marker = "_" if len(points) == 1 else ""  # one point makes no line
        axes.plot(sizes, bounds, marker=marker, markersize=20, **BOUND_LINE)
