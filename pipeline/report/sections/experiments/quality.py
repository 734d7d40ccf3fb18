"""Screening: the mean quality of the admitted applicants, with and without fairness.

The model's α is the budget of interviews, β the share that is admitted, and γ, if it is set, what
a round may spend on one group. The reward per applicant, over β, is the mean quality admitted.
"""

from collections import defaultdict
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.analysis.estimates import Estimate, gap_of
from pipeline.analysis.results import Instance
from pipeline.report.axes import draw_estimates, set_size_axis
from pipeline.report.canvas import Canvas
from pipeline.report.parts import Chart, Section, truncated
from pipeline.report.styles import GREY, INK, VARIANTS, Style, style_of
from pipeline.rows import Row
from pipeline.text import listed

MAX_PANELS = 8
FAIRNESS_PARAMETERS = ("gamma", "resources")  # these alone vary within a panel
CAPTION = (
    "Mean quality admitted, with 95% intervals. It is estimated as (bound − gap) / β, which has "
    "the mean of reward / β and less variance. A place left empty counts as quality 0."
)


class _Panel(NamedTuple):
    """Instances that differ in their fairness alone."""

    tag: str  # which all its tagged curves have
    instances: list[Instance]


def section(instances: list[Instance]) -> Section:
    """Draw the screening models, and name the others."""
    result = Section("Quality admitted")
    if any(instance.basis.long_run for instance in instances):
        result.add("Long runs are left out, as a reward per epoch does not tell the quality.")
        instances = [instance for instance in instances if not instance.basis.long_run]
    usable = [instance for instance in instances if _is_screening(instance) and instance.curves]
    if not usable:
        result.add("The figure is left out: it needs results on the screening model, with β > 0.")
        return result
    shown, note = truncated(_panels(usable), MAX_PANELS, "scenarios", "summary.parquet")
    result.add(note, _chart(shown))
    if others := [instance.label for instance in instances if not _is_screening(instance)]:
        result.add(f"Left out, as it is not the screening model with β > 0: {listed(others)}.")
    return result


def _is_screening(instance: Instance) -> bool:
    facts = instance.facts
    has_numbers = all(isinstance(facts.get(name), int | float) for name in ("alpha", "beta"))
    return facts["family"] == "screening" and has_numbers and facts["beta"] > 0


def _is_fair(instance: Instance) -> bool:
    return instance.facts.get("gamma") is not None


def _panels(instances: list[Instance]) -> list[_Panel]:
    """Share the instances out among panels, by rising α. Each has a variant of its own there."""
    scenarios = defaultdict(list)
    for instance in instances:
        for tag, copy in instance.split_by_tag().items():
            scenarios[tag, copy.settings_without(*FAIRNESS_PARAMETERS)].append(copy)
    panels = []
    for (tag, _), members in scenarios.items():
        for start in range(0, len(members), len(VARIANTS)):
            panels.append(_Panel(tag, members[start : start + len(VARIANTS)]))
    return sorted(panels, key=lambda panel: panel.instances[0].facts["alpha"])


def _chart(panels: list[_Panel]) -> Chart:
    canvas = Canvas(len(panels), height=2.8)
    # The one legend can say "with fairness" only if that means one thing in each panel.
    by_fairness = all(_fairness_tells_apart(panel.instances) for panel in panels)
    for axes, panel in zip(canvas.panels, panels, strict=True):
        if by_fairness:
            canvas.set_title(axes, _scenario_title(panel.instances))
        else:
            canvas.set_title(axes, listed(instance.label for instance in panel.instances))
        _draw_panel(canvas, axes, panel, by_fairness)
    return canvas.finish("quality", CAPTION)


def _fairness_tells_apart(instances: list[Instance]) -> bool:
    """Tell whether at most one of the instances is fair, and at most one is not."""
    return len({_is_fair(instance) for instance in instances}) == len(instances)


def _scenario_title(instances: list[Instance]) -> str:
    labels = [instance.label_without("alpha", "beta", "gamma") for instance in instances]
    names = listed(label.replace("_fair", "") for label in labels)
    facts = instances[0].facts
    title = f"{names}: α={facts['alpha']:g}, β={facts['beta']:g}"
    for instance in instances:
        if _is_fair(instance):
            title += f", γ={instance.facts['gamma']}"
    return title


def _draw_panel(canvas: Canvas, axes: Axes, panel: _Panel, by_fairness: bool) -> None:
    for index, instance in enumerate(panel.instances):
        if not by_fairness:
            variant, case = index, instance.label
        elif _is_fair(instance):
            variant, case = 1, "with fairness"
        else:
            variant, case = 0, "no fairness"
        for curve in instance.curves:
            style = style_of(curve.policy).with_variant(variant)
            qualities = [_quality(cell, instance.facts["beta"]) for cell in curve.cells]
            draw_estimates(axes, curve.sizes, qualities, style)
            name = curve.policy if curve.tag == panel.tag else curve.label  # the title has that tag
            canvas.add_to_legend(f"{name}, {case}", style)
        _draw_bound(canvas, axes, instance, variant, case)
    set_size_axis(axes, [cell["n"] for instance in panel.instances for cell in instance.cells])
    axes.set(xlabel="Applicants N", ylabel="Mean quality admitted")


def _quality(cell: Row, beta: float) -> Estimate:
    reward = gap_of(cell).subtracted_from(cell["bound"])
    return reward.over(beta)


def _draw_bound(canvas: Canvas, axes: Axes, instance: Instance, variant: int, case: str) -> None:
    # The bound is taken at the rounded start, so it can depend on N.
    bounds = {cell["n"]: cell["bound"] / instance.facts["beta"] for cell in instance.cells}
    sizes = sorted(bounds)
    if variant == 0:  # equal bounds must both show, so the first is broad and pale
        line = Style(GREY, "", variant).line
        line.update(linewidth=2.2, alpha=0.5)
    else:
        line = Style(INK, "", variant).line
        line.update(linewidth=0.9)
    marker = "_" if len(sizes) == 1 else ""  # one point makes no line
    axes.plot(sizes, [bounds[n] for n in sizes], marker=marker, zorder=1, **line)
    canvas.add_to_legend(f"LP bound, {case}", Line2D([], [], **line))
