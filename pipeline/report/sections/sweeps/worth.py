"""What one more unit of a swept budget is worth."""

import math
from itertools import pairwise

from pipeline.analysis.pooling import slope
from pipeline.analysis.swept import Parameter
from pipeline.report.parts import MAX_ROWS, Table
from pipeline.report.sections.sweeps.views import View
from pipeline.report.sections.trust import Trust
from pipeline.text import interval, number

BUDGETS = ("budget", "budgets")
SCREENING_BUDGETS = ("alpha", "beta", "gamma")
ABOUT = (
    "The worth of a budget is the reward gained for each unit added to it, in every epoch that it "
    "holds for: the slope between neighbouring values, at the largest N. It is the same per arm "
    "and in total. Its 95% interval allows for any correlation between the two ends. With "
    "truth=posterior it is the middle 95% of the replicas' own slopes, and so holds what the log "
    "leaves unknown."
)


def is_budget(parameter: Parameter, target: str) -> bool:
    names = SCREENING_BUDGETS if target == "wcmdp.families.screening" else BUDGETS
    return parameter.owner == "model" and parameter.key in names


def worth_table(view: View, trust: Trust) -> Table:
    n, numbers = max(line.n for line in view.lines), view.axis.numbers
    rows: list[dict[str, str]] = []
    if trust.is_unseen():
        return Table(rows)
    for (start, low), (end, high) in pairwise(numbers.items()):
        for line in (line for line in view.lines if line.n == n):
            left, right = line.points.get(start), line.points.get(end)
            if left and right and low < high and left.draws.keys() == right.draws.keys():
                mean, least, most = slope(left, right, high - low)
                several = len({own.n for own in view.lines}) > 1
                rows.append(
                    {
                        "Step": f"{low:g} → {high:g}",
                        "Policy": ", ".join(filter(None, [line.policy, line.case * (not several)])),
                        "Worth": number(mean),
                        trust.interval_name: interval(least, most)
                        if most - least < math.inf
                        else "",
                        "Bound's slope": number((right.bound - left.bound) / (high - low)),
                    }
                )
    size = "" if len(view.drawn) == 1 else f", N = {n:,}"
    caption = f"One more unit of {view.axis.name}: {view.title}{size}"
    if len(rows) > MAX_ROWS:
        caption += f" (the first {MAX_ROWS} of {len(rows):,} rows)"
    return Table(rows[:MAX_ROWS], caption, words=("Policy",))
