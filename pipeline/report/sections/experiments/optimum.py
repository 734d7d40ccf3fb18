"""Gaps beside the optimal policy's, which splits each into the bound's slack and a regret."""

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pipeline.analysis.results import Instance, is_above_zero
from pipeline.report.canvas import Canvas
from pipeline.report.gap_panel import ROOM_BELOW, GapPanel
from pipeline.report.parts import Chart, Section
from pipeline.report.sections.gaps import section_of_charts
from pipeline.report.styles import INK
from pipeline.rows import Row
from wcmdp.statistics import ZERO_GAP

SLACK_COLOUR = "#dddddd"


def section(instances: list[Instance]) -> Section:
    """Draw each instance's gaps above the area that no policy can reach."""
    return section_of_charts("The bound's slack and the policy's fault", instances, _chart)


def _chart(instance: Instance) -> Chart:
    canvas = Canvas()
    (axes,) = canvas.panels
    panel = GapPanel(canvas, axes, instance.label, instance.curves)
    for curve, style, _ in panel.curves:
        cells = [cell for cell in curve.cells if is_above_zero(cell)]
        axes.plot([cell["n"] for cell in cells], [cell["gap_mean"] for cell in cells], **style.line)
        canvas.add_to_legend(curve.label, style)
    slacks = _slack_by_size(panel.cells)
    panel.gaps_in_view += [slack / ROOM_BELOW for slack in slacks.values()]
    notes = panel.finish()

    if slacks:
        _draw_optimum(canvas, axes, slacks)
        about = (
            f"The exact optimum is drawn up to N = {max(slacks):,}. No policy can go below it, so "
            "only what lies above is a policy's fault."
        )
    else:
        about = "No exact optimum was computed: that takes optimum=true, and a small case."
    caption = f"{instance.label}: bars are 95% intervals. {about}{notes}"
    return canvas.finish(f"optimum-{instance.label}", caption)


def _slack_by_size(cells: list[Row]) -> dict[int, float]:
    """Return the optimal policy's gap by rising N, where it is known and above 0."""
    with_slack = [cell for cell in cells if cell["slack"] is not None and cell["slack"] > ZERO_GAP]
    return dict(sorted((cell["n"], cell["slack"]) for cell in with_slack))


def _draw_optimum(canvas: Canvas, axes: Axes, slacks: dict[int, float]) -> None:
    """Draw the optimal policy's gap and shade all below it. The axes must have their limits."""
    sizes = list(slacks)
    gaps = list(slacks.values())
    bottom, _ = axes.get_ylim()
    axes.fill_between(sizes, bottom, gaps, color=SLACK_COLOUR, linewidth=0, zorder=1)
    (handle,) = axes.plot(sizes, gaps, color=INK, marker="_", markersize=9)
    canvas.add_to_legend("the optimal policy", handle, last=True)
    canvas.add_to_legend("the bound's slack", Patch(color=SLACK_COLOUR), last=True)
