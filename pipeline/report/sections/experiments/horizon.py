"""Gap against the horizon, for each N and policy, with a zoom on LP-update."""

from collections import defaultdict
from typing import NamedTuple

from matplotlib.axes import Axes

from pipeline.analysis.estimates import Estimate, gap_of
from pipeline.analysis.results import Instance, cell_entries, groups_varying, tagged
from pipeline.report.axes import draw_estimates, set_whole_ticks
from pipeline.report.canvas import Canvas
from pipeline.report.parts import MAX_CHARTS, Chart, Section, truncated
from pipeline.report.styles import VARIANTS, style_of
from pipeline.report.terms import terms_of
from pipeline.text import listed

HORIZON_PARAMETERS = ("horizon", "parameter_horizon", "rounds")  # any of these sets the horizon


class _Line(NamedTuple):
    """One policy at one N, over the rising horizons."""

    policy: str
    tag: str
    n: int
    horizons: list[int]
    gaps: list[Estimate]


def section(instances: list[Instance]) -> Section:
    """Draw each model that was run at several horizons, and name the others."""
    simulated: list[Instance] = []
    for instance in instances:
        if instance.curves:
            simulated += instance.split_by_tag().values()
    drawable = []
    left_out = []
    for group in groups_varying(simulated, *HORIZON_PARAMETERS):
        if len({_horizon(instance) for instance in group.instances}) > 1:
            drawable.append(group)
        else:
            left_out.append(group.label)

    result = Section("Gap against the horizon")
    if not drawable:
        result.add("The figure is left out: it needs one model at two horizons or more.")
        return result
    shown, note = truncated(drawable, MAX_CHARTS, "models", "summary.parquet")
    result.add(note, *(_chart(group.label, group.instances) for group in shown))
    if left_out:
        result.add(f"Left out, with only one horizon: {listed(left_out)}.")
    return result


def _horizon(instance: Instance) -> int:
    return instance.facts["horizon"]


def _lines(instances: list[Instance]) -> list[_Line]:
    """Return a line for each policy, tag and N, sorted by those."""
    horizons = defaultdict(list)
    gaps = defaultdict(list)
    for instance, curve, cell in cell_entries(sorted(instances, key=_horizon)):
        key = curve.policy, curve.tag, cell["n"]
        horizons[key].append(_horizon(instance))
        gaps[key].append(gap_of(cell))
    return [_Line(*key, horizons[key], gaps[key]) for key in sorted(horizons)]


def _chart(name: str, instances: list[Instance]) -> Chart:
    all_lines = _lines(instances)
    all_sizes = sorted({line.n for line in all_lines}, reverse=True)
    sizes = all_sizes[: len(VARIANTS)]  # each N has a variant, and the largest the solid one
    lines = [line for line in all_lines if line.n in sizes]
    lines_by_title = {name: lines}
    lp_update_lines = [line for line in lines if line.policy.startswith("lp_update")]
    if 0 < len(lp_update_lines) < len(lines):
        lines_by_title[f"{name}: zoom on LP-update"] = lp_update_lines

    terms = terms_of(instances[0].basis)
    canvas = Canvas(len(lines_by_title))
    for axes, title in zip(canvas.panels, lines_by_title, strict=True):
        canvas.set_title(axes, title)
        _draw_lines(canvas, axes, lines_by_title[title], sizes)
        axes.set_ylabel(terms.gap_label)
    caption = f"{name}: the gap, {terms.span}, with 95% intervals."
    if len(sizes) < len(all_sizes):
        caption += f" Only the {len(sizes)} largest N are drawn; all are in summary.parquet."
    return canvas.finish(f"horizon-{name}", caption)


def _draw_lines(canvas: Canvas, axes: Axes, lines: list[_Line], sizes: list[int]) -> None:
    for line in lines:
        style = style_of(line.policy).with_variant(sizes.index(line.n))
        draw_estimates(axes, line.horizons, line.gaps, style, clip_on=False)
        canvas.add_to_legend(f"{tagged(line.policy, line.tag)}, N = {line.n:,}", style)
    axes.set(xlabel="Horizon T", xlim=(0, None), ylim=(0, None))
    set_whole_ticks(axes)
