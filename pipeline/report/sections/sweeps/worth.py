"""What one more unit of a swept budget is worth."""

import math
from itertools import pairwise

from pipeline.analysis.pooling import Point, reward_slope
from pipeline.analysis.swept import Parameter
from pipeline.report.parts import MAX_ROWS, Table, TextRow
from pipeline.report.sections.fit_warnings import FitWarnings
from pipeline.report.sections.sweeps.views import View
from pipeline.text import interval, number

BUDGETS = ("budget", "budgets")
SCREENING_BUDGETS = ("alpha", "beta", "gamma")
ABOUT = (
    "The worth of a budget is the reward gained for each unit added to it, in every epoch that it "
    "holds for: the slope between neighbouring values, at the largest N. It is the same per arm "
    "and in total. Its interval allows for any correlation between the two ends. Where "
    "each replica has its own truth, it is the spread of the replicas' own slopes. With "
    "truth=posterior it so holds what the log leaves unknown."
)
IN_LONG_RUN = " In a long run, the reward and its worth are per epoch."


def is_budget(parameter: Parameter, target: str) -> bool:
    """Tell whether a parameter is a budget of the model whose `_target_` is `target`."""
    names = SCREENING_BUDGETS if target == "wcmdp.families.screening" else BUDGETS
    return parameter.owner == "model" and parameter.key in names


def worth_table(view: View, fit_warnings: FitWarnings) -> Table:
    """List each line's slope at the largest N. The table is empty if the log cannot tell it."""
    if fit_warnings.gain_is_unknown():
        return Table([])
    text_rows = _text_rows(view, fit_warnings.interval_heading)
    caption = f"One more unit of {view.axis.name}: {view.title}"
    if len(view.chosen_sizes) > 1:
        caption += f", N = {max(view.drawn_sizes):,}"
    if len(text_rows) > MAX_ROWS:
        caption += f" (the first {MAX_ROWS} of {len(text_rows):,} rows)"
    return Table(text_rows[:MAX_ROWS], caption, word_columns=("Policy",))


def _text_rows(view: View, interval_heading: str) -> list[TextRow]:
    """Return a row for each step between neighbouring budgets, and each line that has both ends."""
    largest_n = max(view.drawn_sizes)
    lines = [line for line in view.lines if line.n == largest_n]
    cases_are_sizes = len(view.drawn_sizes) > 1  # then the caption has the only case
    text_rows = []
    for (start_key, start_budget), (end_key, end_budget) in pairwise(view.axis.numbers.items()):
        if start_budget >= end_budget:  # one budget in two spellings, such as 0.1 and [0.1]
            continue
        for line in lines:
            start = line.points.get(start_key)
            end = line.points.get(end_key)
            if start is None or end is None or start.instances.keys() != end.instances.keys():
                continue
            labels = {
                "Step": f"{start_budget:g} → {end_budget:g}",
                "Policy": line.policy if cases_are_sizes else line.label,
            }
            step = end_budget - start_budget
            text_rows.append(labels | _slope_columns(start, end, step, interval_heading))
    return text_rows


def _slope_columns(start: Point, end: Point, step: float, interval_heading: str) -> TextRow:
    worth = reward_slope(start, end, step)
    is_finite = worth.high - worth.low < math.inf
    return {
        "Worth": number(worth.mean),
        interval_heading: interval(worth.low, worth.high) if is_finite else "",
        "Bound's slope": number((end.bound - start.bound) / step),
    }
