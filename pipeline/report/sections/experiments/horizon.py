"""Gap against the horizon, for each N and policy, with a zoom on LP-update."""

from matplotlib.ticker import MaxNLocator

from pipeline.analysis.results import Instance, tagged
from pipeline.report.drawing import Canvas, draw_estimates
from pipeline.report.looks import VARIANTS, look_of
from pipeline.report.marks import GAP
from pipeline.report.parts import MAX_CHARTS, Chart, Section, first
from pipeline.rows import grouped
from pipeline.text import listed

LENGTHS = ("horizon", "parameter_horizon", "rounds")  # the parameters that set the horizon


def section(instances: list[Instance]) -> Section:
    result = Section("Gap against the horizon")
    copies = [copy for i in instances if i.curves for _, copy in i.untangled()]
    models = grouped(copies, lambda i: (i.stem(*LENGTHS), repr(i.parameters(*LENGTHS))))
    varied = [(name, group) for (name, _), group in models.items() if _horizons(group) > 1]
    shown, note = first(varied, MAX_CHARTS, "models", "summary.parquet")
    result.add(note, *(_chart(name, group) for name, group in shown))
    if not varied:
        result.add("The figure is left out: it needs one model at two horizons or more.")
    elif lone := [name for (name, _), group in models.items() if _horizons(group) == 1]:
        result.add(f"Left out, with only one horizon: {listed(lone)}.")
    return result


def _horizons(group: list[Instance]) -> int:
    return len({instance.facts["horizon"] for instance in group})


def _chart(name: str, group: list[Instance]) -> Chart:
    points = [
        (instance.facts["horizon"], curve, cell)
        for instance in sorted(group, key=lambda instance: instance.facts["horizon"])
        for curve in instance.curves
        for cell in curve.cells
    ]
    every = sorted({cell["n"] for _, _, cell in points})
    sizes = every[-len(VARIANTS) :]
    lines = grouped(points, lambda point: (point[1].policy, point[1].tag, point[2]["n"]))
    lines = {key: line for key, line in sorted(lines.items()) if key[2] in sizes}
    zoomed = {key: line for key, line in lines.items() if key[0].startswith("lp_update")}
    views = {name: lines}
    if 0 < len(zoomed) < len(lines):
        views[f"{name}: zoom on LP-update"] = zoomed

    canvas = Canvas(len(views))
    for axes, (title, view) in zip(canvas.panels, views.items(), strict=True):
        canvas.title(axes, title)
        for (policy, tag, n), line in view.items():
            look = look_of(policy).varied(sizes[::-1].index(n))  # the largest N is solid
            gaps = [(cell["gap_mean"], cell["gap_low"], cell["gap_high"]) for _, _, cell in line]
            draw_estimates(axes, [horizon for horizon, _, _ in line], gaps, look, clip_on=False)
            canvas.explain(f"{tagged(policy, tag)}, N = {n:,}", look)
        axes.set(xlabel="Horizon T", ylabel=GAP, xlim=(0, None), ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    caption = f"{name}: the gap, summed over the horizon, with 95% intervals."
    if sizes != every:
        caption += f" Only the {len(sizes)} largest N are drawn; all are in summary.parquet."
    return canvas.finish(f"horizon-{name}", caption)
