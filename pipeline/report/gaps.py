"""Gap against N on log axes, with the fitted rates and the slopes that theory predicts."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.report.drawing import Canvas, log_scale, population_axis
from pipeline.report.looks import GREY, VARIANTS, looks_of
from pipeline.report.marks import GAP, draw_gaps, shifted, shifts, undrawn
from pipeline.report.parts import MAX_CHARTS, Chart, Row, Section, first
from pipeline.report.results import Curve, Instance, run_of, visible
from pipeline.report.text import number, slope

MAX_CURVES = 14
BELOW = 0.55  # a guide's height, as a share of the gaps that it is for
SHIFTED = " Points are moved a little sideways so that none hides another."
INTRODUCTION = (
    "The gap is the LP bound minus a policy's expected reward per arm, summed over the horizon. "
    "Bars are 95% intervals. An arrow hangs from the upper end of an interval that does not tell "
    "the gap from 0. A fitted line spans the N that were fitted; a power law is the asymptote, so "
    "small N may lie off it. Dotted lines have the slope that theory predicts, at an arbitrary "
    "height: the gap falls at least that fast as N grows."
)


def section(instances: list[Instance]) -> Section:
    result = Section("Gap against N")
    if every := panels(instances):
        shown, note = first(every, MAX_CHARTS, "instances", "summary.parquet")
        result.add(INTRODUCTION, note, *map(_chart, shown))
    return result


def panels(instances: list[Instance]) -> list[Instance]:
    """The instances that have cells. One with too many curves to tell apart is split by tag."""
    result = []
    for instance in instances:
        repeats = Counter(curve.policy for curve in instance.curves)
        if repeats.total() > MAX_CURVES or max(repeats.values(), default=0) > len(VARIANTS):
            result += [copy for _, copy in instance.untangled()]
        elif repeats:
            result.append(instance)
    return result


def fitted_line(curve: Curve, rate: Row) -> tuple[np.ndarray, np.ndarray] | None:
    """N and the fitted gap, from the first cell of the fit to its last."""
    sizes = [c["n"] for c in curve.cells if run_of(c) == run_of(rate) and visible(c)]
    if rate["regime"] not in ("power", "exponential") or not sizes:
        return None
    n = np.geomspace(rate["n_min"], max(sizes), 50)
    shape = n ** rate["exponent"] if rate["regime"] == "power" else np.exp(-rate["decay"] * n)
    return n, rate["constant"] * shape


def guides(curves: list[Curve]) -> dict[float, tuple[np.ndarray, np.ndarray]]:
    """For each predicted exponent, a line of that slope just below the last gaps it is for."""
    ends: dict[float, list[Row]] = {}
    sizes = []
    for curve in curves:
        seen = [cell for cell in curve.cells if visible(cell)]
        sizes += [cell["n"] for cell in seen]
        for exponent in {rate["predicted_exponent"] for rate in curve.rates} - {None}:
            if len(seen) > 1:
                # An exponential fall would drag the guide far from where the curve begins.
                steep = any(rate["regime"] == "exponential" for rate in curve.rates)
                ends.setdefault(exponent, []).extend(seen[:1] if steep else seen[len(seen) // 2 :])
    lines = {}
    for exponent, cells in sorted(ends.items()):
        n = np.array([min(sizes), max(sizes)], dtype=float)
        level = BELOW * min(cell["gap_mean"] / cell["n"] ** exponent for cell in cells)
        lines[exponent] = n, level * n**exponent
    return lines


def _chart(instance: Instance) -> Chart:
    canvas, curves = Canvas(), instance.curves
    (axes,) = canvas.panels
    canvas.title(axes, instance.label)
    values, steps = [], shifts(len(curves))
    for curve, look, shift in zip(curves, looks_of(curves), steps, strict=True):
        sizes = [cell["n"] for cell in curve.cells]
        values += draw_gaps(canvas, axes, sizes, curve.cells, look, shift=shift)
        lines = [line for rate in curve.rates if (line := fitted_line(curve, rate))]
        for n, gap in lines:
            axes.plot(n, gap, transform=shifted(axes, shift), **look.line)
            values += [gap[0], gap[-1]]
        sample: Row = look.line | look.point | ({} if lines else {"linestyle": ""})
        canvas.explain(_legend(curve), Line2D([], [], **sample))
    for exponent, (n, gap) in guides(curves).items():
        _draw_guide(canvas, axes, exponent, n, gap)
        values += [gap[0], gap[-1] / 1.4]
    cells = [cell for curve in curves for cell in curve.cells]
    population_axis(axes, [cell["n"] for cell in cells])
    log_scale(axes, "y", values)
    axes.set_ylabel(GAP)
    caption = f"{instance.label}.{SHIFTED * any(steps)}{undrawn(cells)}"
    return canvas.finish(f"gap-{instance.label}", caption)


def _draw_guide(
    canvas: Canvas, axes: Axes, exponent: float, n: np.ndarray, gap: np.ndarray
) -> None:
    (line,) = axes.plot(n, gap, color=GREY, linestyle=":")
    canvas.explain("slope that theory predicts", line, last=True)
    middle = n[0] ** 0.25 * n[1] ** 0.75, gap[0] ** 0.25 * gap[1] ** 0.75
    name = {-0.5: "1/√N", -1.0: "1/N"}.get(exponent, number(exponent))
    axes.annotate(
        name, middle, (-2, -2), textcoords="offset points", ha="right", va="top", color=GREY
    )


def _legend(curve: Curve) -> str:
    words = []
    if len(curve.rates) == 1 and curve.rates[0]["regime"] == "power":
        words.append(f"slope {slope(curve.rates[0]['exponent'])}")
    elif len(curve.rates) == 1 and curve.rates[0]["regime"] == "exponential":
        words.append("exponential")
    if curve.rates and (predicted := curve.rates[0]["predicted_exponent"]) is not None:
        words.append(f"theory {number(predicted)}")
    return f"{curve.label}: {', '.join(words)}" if words else curve.label
