"""The two-state model: simulated gaps of LP-update against the exact ones.

With horizon 2, budget b ≤ 1/2 and m = ⌊N·b⌋, the expected gap is

    2b − (min(m, ⌈N/2⌉) + E min(m, Binomial(N, 1/2))) / N.
"""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy.special import gammaln

from pipeline.analysis.results import Curve, Instance, cell_entries, tagged
from pipeline.report.canvas import Canvas
from pipeline.report.gap_panel import GapPanel, zero_note
from pipeline.report.parts import Chart, Section, TextRow, truncated
from pipeline.report.sections.listings import entry_table, gap_columns
from pipeline.report.styles import INK, Properties, style_of
from pipeline.rows import Row
from pipeline.text import count, exact_number, listed

MAX_PANELS = 9
WHOLE_TOLERANCE = 1e-14  # N·b within this share of a whole number is that number: 100 · 0.29 is 29
TAIL_WIDTH = 20  # times √N: counts further below m have no chance that a float can add to the rest
AXIS_DEPTH = 1e-4  # the axis follows the exact gap down to this share of the least simulated one
RING: Properties = {"marker": "o", "markersize": 8, "fillstyle": "none", "markeredgewidth": 0.5}
SCOPE = "two_state with horizon 2 and a budget of at most 0.5, under LP-update with the floor"
NARROW_SCOPE = f"{SCOPE}, and neither for a drawn start nor for the long run"


def section(instances: list[Instance]) -> Section:
    """Draw and list the curves that the closed form holds for, and name the others."""
    result = Section("Against the closed form")
    covered = []
    left_out = []
    for instance in instances:
        for curve in instance.curves:
            if _is_covered_model(instance.facts) and _is_covered_policy(curve):
                covered.append(_with_exact_gaps(instance, curve))
            else:
                left_out.append(f"{curve.label} on {instance.label}")
    scope = SCOPE if all(instance.basis.has_theory for instance in instances) else NARROW_SCOPE
    if not covered:
        result.add(f"The figure is left out: the closed form is for {scope}.")
        return result

    shown, note = truncated(covered, MAX_PANELS, "curves", "summary.parquet")
    result.add(note, _chart(shown))
    result.add_table(entry_table(cell_entries(shown), _columns))
    if left_out:
        result.add(f"Left out, as the closed form is for {scope}: {listed(left_out)}.")
    return result


def exact_gap(budget: float, n: int) -> float:
    """Return the closed form as (2(N·b − m) + E max(m − Binomial(N, 1/2), 0)) / N.

    These are the loss to rounding in both epochs and the shortfall of arms in the second. Neither
    is negative, so nothing cancels.
    """
    active = math.floor(n * budget * (1 + WHOLE_TOLERANCE))
    rounding_loss = n * budget - active
    if rounding_loss <= WHOLE_TOLERANCE * n * budget:
        rounding_loss = 0.0
    arms = np.arange(max(0, active - TAIL_WIDTH * math.isqrt(n)), active)
    log_chance = gammaln(n + 1) - gammaln(arms + 1) - gammaln(n - arms + 1) - n * math.log(2)
    shortfall = float(np.exp(log_chance) @ (active - arms))
    return (2 * rounding_loss + shortfall) / n


def _is_covered_model(facts: Row) -> bool:
    budget = facts.get("budget")
    return (
        facts["family"] == "two_state"
        and facts["horizon"] == 2
        and facts["discount"] == 1
        and isinstance(budget, int | float)
        and budget <= 0.5
    )


def _is_covered_policy(curve: Curve) -> bool:
    settings = curve.settings
    return (
        curve.basis.has_theory
        and settings.get("_target_") == "wcmdp.LPUpdate"
        and settings.get("rounding", "floor") == "floor"
        and not settings.get("selective")
        and not settings.get("truth")
    )


def _with_exact_gaps(instance: Instance, curve: Curve) -> Instance:
    """Return the instance with this curve alone, and with the column `exact` in its cells."""
    budget = instance.facts["budget"]
    cells = [cell | {"exact": exact_gap(budget, cell["n"])} for cell in curve.cells]
    return replace(instance, curves=[replace(curve, cells=cells)])


def _holds_exact_gap(cell: Row) -> bool:
    return bool(cell["gap_low"] <= cell["exact"] <= cell["gap_high"])


def _columns(cell: Row) -> TextRow:
    return gap_columns(cell) | {
        "Exact": exact_number(cell["exact"], 4),
        "In the interval": "yes" if _holds_exact_gap(cell) else "no",
    }


def _chart(instances: list[Instance]) -> Chart:
    canvas = Canvas(len(instances), columns=2 if len(instances) in (2, 4) else 3)
    for axes, instance in zip(canvas.panels, instances, strict=True):
        _draw_panel(canvas, axes, instance)
    cells = [cell for instance in instances for cell in instance.cells]
    agreeing = sum(_holds_exact_gap(cell) for cell in cells)
    caption = (
        "Simulated gaps with 95% intervals, and the exact gap at the same N: 2b − (min(m, ⌈N/2⌉) + "
        "E min(m, Binomial(N, ½))) / N, where m = ⌊Nb⌋. The interval holds the exact gap in "
        f"{agreeing:,} of {count(len(cells), 'cell')}.{zero_note(cells)}"
    )
    return canvas.finish("closed_form", caption)


def _draw_panel(canvas: Canvas, axes: Axes, instance: Instance) -> None:
    (curve,) = instance.curves
    label = tagged(instance.label_without("budget"), curve.tag)
    panel = GapPanel(canvas, axes, f"{label}, b={instance.facts['budget']:g}", [curve])
    (simulated_handle,) = axes.plot([], linestyle="", **style_of(curve.policy).point)
    canvas.add_to_legend(f"{curve.policy}, simulated", simulated_handle)

    exact_gaps = [cell["exact"] for cell in curve.cells]
    (exact_handle,) = axes.plot(curve.sizes, exact_gaps, color=INK, linewidth=0.5, **RING)
    canvas.add_to_legend("exact", exact_handle)
    least_in_view = AXIS_DEPTH * min(panel.gaps_in_view, default=0)
    panel.gaps_in_view += [gap for gap in exact_gaps if gap > least_in_view]
    panel.finish(linear_sizes=any(rate["regime"] == "exponential" for rate in curve.rates))
