"""For each instance and N, the policies in the order of their gaps."""

import math

from matplotlib.axes import Axes
from matplotlib.patches import Patch

from pipeline.report.drawing import LINE_HEIGHT, Canvas, log_scale, wrapped
from pipeline.report.listings import cost_columns, gap_columns
from pipeline.report.looks import look_of
from pipeline.report.marks import FAINT, GAP, draw_gaps, undrawn
from pipeline.report.parts import MAX_CHARTS, Chart, Row, Section, Table, first
from pipeline.report.results import Curve, Instance, grouped, visible
from wcmdp.statistics import ZERO_GAP

Ranking = list[tuple[Curve, Row]]
MAX_SIZES, MAX_POLICIES = 4, 24
BAND = "#dde7ee"
LOWEST, LEVEL, BEHIND = "lowest mean", "not told from the lowest", "behind"
ABOUT = (
    "Policies are listed by mean gap. One is called behind only if its 95% interval lies wholly "
    "above that of the lowest mean; the order of the others may be chance. Time and re-solves are "
    "per replica, and leave out the first solve."
)


def section(instances: list[Instance]) -> Section:
    result = Section("Ranking")
    simulated = [instance for instance in instances if instance.curves]
    shown, note = first(simulated, MAX_CHARTS, "instances", "summary.parquet")
    result.add(ABOUT if shown else "The figure is left out: no policy was simulated.", note)
    for instance in shown:
        every = rank(instance)
        rankings = {n: every[n][:MAX_POLICIES] for n in list(every)[-MAX_SIZES:]}
        rows = [
            {"N": f"{n:,}", "Policy": curve.label, "Standing": standing(cell, ranking[0][1])}
            | gap_columns(cell)
            | cost_columns(cell)
            for n, ranking in rankings.items()
            for curve, cell in ranking
        ]
        table = Table(rows, instance.label, words=("Policy", "Standing"))
        result.add(_chart(instance.label, rankings), table)
        if len(rows) < sum(map(len, every.values())):
            result.add(
                f"Only the {MAX_SIZES} largest N and the {MAX_POLICIES} lowest gaps at each are "
                "shown; all are in summary.parquet."
            )
    return result


def rank(instance: Instance) -> dict[int, Ranking]:
    pairs = [(curve, cell) for curve in instance.curves for cell in curve.cells]
    pairs.sort(key=lambda pair: (pair[1]["n"], pair[1]["gap_mean"]))
    return grouped(pairs, lambda pair: pair[1]["n"])


def standing(cell: Row, best: Row) -> str:
    if math.isclose(cell["gap_mean"], best["gap_mean"], abs_tol=ZERO_GAP):
        return LOWEST
    return BEHIND if cell["gap_low"] > best["gap_high"] else LEVEL


def _chart(label: str, rankings: dict[int, Ranking]) -> Chart:
    names = [_name(curve) for ranking in rankings.values() for curve, _ in ranking]
    lines = max(name.count("\n") for name in names) + 1.1
    canvas = Canvas(
        len(rankings), height=1 + LINE_HEIGHT * lines * max(map(len, rankings.values()))
    )
    for axes, (n, ranking) in zip(canvas.panels, rankings.items(), strict=True):
        canvas.title(axes, f"{label}, N = {n:,}")
        _draw(canvas, axes, ranking)
    canvas.explain("interval of the lowest mean", Patch(color=BAND))
    cells = [cell for ranking in rankings.values() for _, cell in ranking]
    caption = f"{label}: gaps with 95% intervals. A policy that reaches the band is not beaten."
    if not all(map(visible, cells)):
        caption += " A faint point is a mean that is not told from 0."
    return canvas.finish(f"ranking-{label}", caption + undrawn(cells))


def _name(curve: Curve) -> str:
    return wrapped(curve.label, 22)


def _draw(canvas: Canvas, axes: Axes, ranking: Ranking) -> None:
    values = []
    for place, (curve, cell) in enumerate(ranking):
        look = look_of(curve.policy)
        values += draw_gaps(canvas, axes, [place], [cell], look, sideways=True)
        # The rows are in the order of their means, which upper limits alone would not show.
        if not visible(cell) and ZERO_GAP < cell["gap_mean"] < cell["gap_high"] < math.inf:
            ends = [cell["gap_mean"], cell["gap_high"]]
            axes.plot(ends, [place] * 2, ":", markevery=[0], alpha=FAINT, **look.point)
            values += ends
    log_scale(axes, "x", values)
    left, right = axes.get_xlim()
    best = ranking[0][1]
    low, high = max(best["gap_low"], left), min(best["gap_high"], right)
    axes.axvspan(low, high, color=BAND, linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(ranking)), [_name(curve) for curve, _ in ranking])
    axes.set(xlabel=GAP, ylim=(len(ranking) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
