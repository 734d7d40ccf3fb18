"""Ways of rounding: their gaps, and N × gap, which is level where the gap falls as 1/N."""

from pipeline.report.drawing import Canvas, draw_estimates, log_scale, population_axis
from pipeline.report.gaps import SHIFTED, chart_each
from pipeline.report.looks import looks_of
from pipeline.report.marks import GAP, draw_gaps, shifted, shifts, undrawn
from pipeline.report.parts import Chart, Section
from pipeline.report.results import Instance

TALLEST = 2  # a bar is cut off rather than let it squash the estimates
ESTIMATE = ("gap_mean", "gap_low", "gap_high")


def section(instances: list[Instance]) -> Section:
    return chart_each("The cost of rounding", instances, _chart)


def _chart(instance: Instance) -> Chart:
    canvas, curves = Canvas(2, height=2.7), instance.curves
    left, right = canvas.panels
    values, tops, steps = [], [], shifts(curves)
    for curve, look, shift in zip(curves, looks_of(curves), steps, strict=True):
        sizes = [cell["n"] for cell in curve.cells]
        values += draw_gaps(canvas, left, sizes, curve.cells, look, shift=shift)
        totals = [[cell["n"] * cell[name] for name in ESTIMATE] for cell in curve.cells]
        draw_estimates(right, sizes, totals, look, transform=shifted(right, shift))
        tops += [min(high, TALLEST * mean) for mean, _, high in totals]
        canvas.explain(curve.label, look)
    cells = [cell for curve in curves for cell in curve.cells]
    for axes in canvas.panels:
        canvas.title(axes, instance.label)
        population_axis(axes, [cell["n"] for cell in cells], max(steps))
    log_scale(left, "y", values)
    left.set_ylabel(GAP)
    right.set(ylabel="N × gap", ylim=(0, 1.05 * max(tops) if max(tops) > 0 else 1))
    caption = (
        f"{instance.label}: the gap per arm, and that of all N arms together, which is level where "
        f"the gap falls as 1/N. Bars are 95% intervals.{SHIFTED * any(steps)}{undrawn(cells)}"
    )
    if any(cell["n"] * cell["gap_high"] > right.get_ylim()[1] for cell in cells):
        caption += " Bars that reach the top of the second panel are cut off."
    return canvas.finish(f"rounding-{instance.label}", caption)
