"""Ways of rounding: their gaps, and N × gap, which is level where the gap falls as 1/N."""

from pipeline.analysis.estimates import gap_of
from pipeline.analysis.results import Instance
from pipeline.report.axes import draw_estimates, shifted
from pipeline.report.canvas import Canvas
from pipeline.report.gap_panel import GapPanel
from pipeline.report.parts import Chart, Section
from pipeline.report.sections.gaps import section_of_charts

TALLEST_BAR = 2  # times its estimate; more is cut off, rather than let it squash the estimates


def section(instances: list[Instance]) -> Section:
    """Draw each instance's gaps per arm, beside those of all N arms together."""
    return section_of_charts("The cost of rounding", instances, _chart)


def _chart(instance: Instance) -> Chart:
    canvas = Canvas(2, height=2.7)
    gap_axes, total_axes = canvas.panels
    panel = GapPanel(canvas, gap_axes, instance.label, instance.curves)
    all_totals = []
    for curve, style, shift in panel.curves:
        totals = [gap_of(cell).times(cell["n"]) for cell in curve.cells]
        draw_estimates(total_axes, curve.sizes, totals, style, transform=shifted(total_axes, shift))
        canvas.add_to_legend(curve.label, style)
        all_totals += totals

    highest = max(min(total.high, TALLEST_BAR * total.mean) for total in all_totals)
    top = 1.05 * highest if highest > 0 else 1
    canvas.set_title(total_axes, instance.label)
    panel.set_size_axis(total_axes)
    total_axes.set(ylabel="N × gap", ylim=(0, top))
    notes = panel.finish()

    caption = (
        f"{instance.label}: the gap per arm, and that of all N arms together, which is level where "
        f"the gap falls as 1/N. Bars are 95% intervals.{notes}"
    )
    if any(total.high > top for total in all_totals):
        caption += " Bars that reach the top of the second panel are cut off."
    return canvas.finish(f"rounding-{instance.label}", caption)
