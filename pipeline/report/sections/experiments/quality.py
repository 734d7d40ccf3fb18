"""Screening: the mean quality of the admitted applicants, with and without fairness."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.analysis.results import Instance
from pipeline.report.drawing import Canvas, draw_estimates, population_axis
from pipeline.report.looks import GREY, INK, VARIANTS, Look, look_of
from pipeline.report.parts import Section, first
from pipeline.rows import Row, grouped
from pipeline.text import listed

MAX_PANELS = 8
FAIRNESS = ("gamma", "resources")  # what varies within a panel
CAPTION = (
    "Mean quality admitted, with 95% intervals. It is estimated as (bound − gap) / β, which has "
    "the mean of reward / β and less variance. A place left empty counts as quality 0."
)


def section(instances: list[Instance]) -> Section:
    result = Section("Quality admitted")
    usable = [instance for instance in instances if _is_screening(instance) and instance.curves]
    if not usable:
        result.add("The figure is left out: it needs results on the screening model, with β > 0.")
        return result
    copies = [pair for instance in usable for pair in instance.untangled()]
    scenarios = grouped(copies, lambda pair: (pair[0], repr(pair[1].parameters(*FAIRNESS))))
    panels = [
        (tag, [instance for _, instance in members[start : start + len(VARIANTS)]])
        for (tag, _), members in scenarios.items()
        for start in range(0, len(members), len(VARIANTS))
    ]
    panels.sort(key=lambda panel: panel[1][0].facts["alpha"])
    panels, note = first(panels, MAX_PANELS, "scenarios", "summary.parquet")

    canvas = Canvas(len(panels), height=2.8)
    # With at most one limit in each panel, "with fairness" means one thing in each.
    simple = all(_is_pair(members) for _, members in panels)
    for axes, (tag, members) in zip(canvas.panels, panels, strict=True):
        canvas.title(axes, _title(members) if simple else _names(members))
        _draw(canvas, axes, members, simple, tag)
    result.add(note, canvas.finish("quality", CAPTION))
    if others := [instance.label for instance in instances if not _is_screening(instance)]:
        result.add(f"Left out, as it is not the screening model with β > 0: {listed(others)}.")
    return result


def quality(cell: Row, beta: float) -> list[float]:
    """The estimate and the ends of its interval."""
    return [(cell["bound"] - cell[gap]) / beta for gap in ("gap_mean", "gap_high", "gap_low")]


def _is_screening(instance: Instance) -> bool:
    facts = instance.facts
    numbers = all(isinstance(facts.get(name), int | float) for name in ("alpha", "beta"))
    return facts["family"] == "screening" and numbers and facts["beta"] > 0


def _is_pair(members: list[Instance]) -> bool:
    return len({instance.facts.get("gamma") is None for instance in members}) == len(members)


def _names(members: list[Instance]) -> str:
    return listed(instance.label for instance in members)


def _title(members: list[Instance]) -> str:
    facts = members[0].facts
    names = listed(i.stem("alpha", "beta", "gamma").replace("_fair", "") for i in members)
    limits = [f", γ={i.facts['gamma']}" for i in members if i.facts.get("gamma") is not None]
    return f"{names}: α={facts['alpha']:g}, β={facts['beta']:g}{''.join(limits)}"


def _draw(canvas: Canvas, axes: Axes, members: list[Instance], simple: bool, tag: str) -> None:
    sizes = []
    for index, instance in enumerate(members):
        beta, fair = instance.facts["beta"], instance.facts.get("gamma") is not None
        variant = int(fair) if simple else index
        case = ("with fairness" if fair else "no fairness") if simple else instance.label
        for curve in instance.curves:
            look = look_of(curve.policy).varied(variant)
            estimates = [quality(cell, beta) for cell in curve.cells]
            draw_estimates(axes, [cell["n"] for cell in curve.cells], estimates, look)
            name = curve.policy if curve.tag == tag else curve.label  # the title has that tag
            canvas.explain(f"{name}, {case}", look)
        # The bound is taken at the rounded start, so it can depend on N.
        bounds = {c["n"]: c["bound"] / beta for curve in instance.curves for c in curve.cells}
        n = sorted(bounds)
        # Equal bounds must both show, so the first is broad and pale.
        style = Look(INK if variant else GREY, "", variant).line
        style |= {"linewidth": 0.9} if variant else {"linewidth": 2.2, "alpha": 0.5}
        axes.plot(n, [bounds[size] for size in n], marker="_" * (len(n) == 1), zorder=1, **style)
        canvas.explain(f"LP bound, {case}", Line2D([], [], **style))
        sizes += n
    population_axis(axes, sizes)
    axes.set(xlabel="Applicants N", ylabel="Mean quality admitted")
