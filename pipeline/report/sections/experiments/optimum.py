"""Gaps beside the optimal policy's, which part the bound's slack from a policy's fault."""

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pipeline.analysis.results import Instance, visible
from pipeline.report.drawing import Canvas
from pipeline.report.looks import INK
from pipeline.report.marks import GapPanel
from pipeline.report.parts import Chart, Section
from pipeline.report.sections.gaps import chart_each
from wcmdp.statistics import ZERO_GAP

SHADE = "#dddddd"


def section(instances: list[Instance]) -> Section:
    return chart_each("The bound's slack and the policy's fault", instances, _chart)


def _chart(instance: Instance) -> Chart:
    canvas = Canvas()
    (axes,) = canvas.panels
    panel = GapPanel(canvas, axes, instance.label, instance.curves)
    for curve, look, _ in panel.series:
        seen = list(filter(visible, curve.cells))
        axes.plot([cell["n"] for cell in seen], [cell["gap_mean"] for cell in seen], **look.line)
        canvas.explain(curve.label, look)
    slacks = dict(sorted((c["n"], c["slack"]) for c in panel.cells if (c["slack"] or 0) > ZERO_GAP))
    panel.values += [slack / 1.5 for slack in slacks.values()]
    notes = panel.finish()
    about = "No exact optimum was computed: that takes optimum=true, and a small case."
    if slacks:
        _draw_optimum(canvas, axes, slacks)
        about = (
            f"The exact optimum is drawn up to N = {max(slacks):,}. No policy can go below it, so "
            "only what lies above is a policy's fault."
        )
    caption = f"{instance.label}: bars are 95% intervals. {about}{notes}"
    return canvas.finish(f"optimum-{instance.label}", caption)


def _draw_optimum(canvas: Canvas, axes: Axes, slacks: dict[int, float]) -> None:
    sizes, heights = list(slacks), list(slacks.values())
    axes.fill_between(sizes, axes.get_ylim()[0], heights, color=SHADE, linewidth=0, zorder=1)
    (line,) = axes.plot(sizes, heights, color=INK, marker="_", markersize=9)
    canvas.explain("the optimal policy", line, last=True)
    canvas.explain("the bound's slack", Patch(color=SHADE), last=True)
