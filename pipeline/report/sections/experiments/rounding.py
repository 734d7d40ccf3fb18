"""Ways of rounding: their gaps, and N × gap, which is level where the gap falls as 1/N."""

from pipeline.analysis.results import Instance
from pipeline.report.drawing import Canvas, draw_estimates
from pipeline.report.marks import GapPanel, shifted
from pipeline.report.parts import Chart, Section
from pipeline.report.sections.gaps import chart_each

TALLEST = 2  # a bar is cut off rather than let it squash the estimates
ESTIMATE = ("gap_mean", "gap_low", "gap_high")


def section(instances: list[Instance]) -> Section:
    return chart_each("The cost of rounding", instances, _chart)


def _chart(instance: Instance) -> Chart:
    canvas, tops = Canvas(2, height=2.7), []
    left, right = canvas.panels
    panel = GapPanel(canvas, left, instance.label, instance.curves)
    for curve, look, shift in panel.series:
        totals = [[cell["n"] * cell[name] for name in ESTIMATE] for cell in curve.cells]
        draw_estimates(right, curve.sizes, totals, look, transform=shifted(right, shift))
        tops += [min(high, TALLEST * mean) for mean, _, high in totals]
        canvas.explain(curve.label, look)
    canvas.title(right, instance.label)
    panel.arms_axis(right)
    right.set(ylabel="N × gap", ylim=(0, 1.05 * max(tops) if max(tops) > 0 else 1))
    caption = (
        f"{instance.label}: the gap per arm, and that of all N arms together, which is level where "
        f"the gap falls as 1/N. Bars are 95% intervals.{panel.finish()}"
    )
    if any(cell["n"] * cell["gap_high"] > right.get_ylim()[1] for cell in panel.cells):
        caption += " Bars that reach the top of the second panel are cut off."
    return canvas.finish(f"rounding-{instance.label}", caption)
