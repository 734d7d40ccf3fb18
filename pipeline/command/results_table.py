"""The table that a run or a sweep prints at its end.

It has a line for each rate. A curve that is too short for a rate has a line for each of its cells,
and an instance without any result has a line that says so.
"""

from collections.abc import Mapping
from typing import NamedTuple

from pipeline.analysis.estimates import gap_of
from pipeline.analysis.joining import FEWEST_SIZES, curves_of, rate_key
from pipeline.analysis.on_target import cell_key, on_all_targets, unpenalised_reward
from pipeline.analysis.rankings import ChanceRanking, rankings_of
from pipeline.analysis.results import gather
from pipeline.analysis.swept import Sweep
from pipeline.rows import Row, instance_of
from pipeline.setup.varied import value_text
from pipeline.storage.record import Record
from pipeline.text import chance_with_interval, percent, with_interval
from wcmdp.statistics import exponent_interval

Texts = dict[str, str]  # a line of the table, by heading

# In their order. The instance and the swept parameters come before them, and metrics after.
RESULT_HEADINGS = (
    "policy",
    "rate",
    "95% interval",
    "theory",
    "largest N",
    "gap there",
    "N",
    "gap",
    "reward",
    "bound",
    "on target",
    "worst epoch",
    "reward before penalties",
    "rank",
    "training",
)
# Beside lines for single cells, a rate's last cell shares their columns.
SHARED_HEADINGS = {"largest N": "N", "gap there": "gap"}
METRIC_HEADING = "mean "  # and then its name, which may be that of any other column


class _Result(NamedTuple):
    row: Row  # what the line is about: a row of the summary, or of the instances
    texts: Texts


def result_columns(
    records: Mapping[str, Record], instances: list[Row], summary: list[Row], rates: list[Row]
) -> list[list[str]]:
    """Return the table's columns, each under its heading. Empty columns are left out."""
    sweep = Sweep(records, instances)
    results = _curve_results(curves_of(records, instances, summary), rates)
    simulated = {instance_of(cell) for cell in summary}
    for instance in instances:
        if instance_of(instance) not in simulated:
            results.append(_Result(instance, {"policy": "(no result)"}))

    def order(result: _Result) -> tuple[object, str, int]:
        row = result.row
        return sweep.place(row).order, row.get("policy", ""), row.get("n", 0)

    lines = []
    for row, texts in sorted(results, key=order):
        lines.append(_labels(row, sweep) | texts | _extras(row))
    if any("N" in line for line in lines):
        lines = [_with_shared_headings(line) for line in lines]
    return _columns(lines)


def with_ranks(
    records: Mapping[str, Record], instances: list[Row], summary: list[Row], comparisons: list[Row]
) -> list[Row]:
    """Give the report's `rank` to the cells in which a target comes before the reward."""
    ranks = {}
    for series in rankings_of(gather(instances, summary, [], records), comparisons):
        for ranking in series:
            if isinstance(ranking, ChanceRanking):
                for policy, cell in ranking.cells.items():
                    ranks[cell_key(cell)] = {"rank": ranking.rank(policy)}
    return [cell | ranks.get(cell_key(cell), {}) for cell in summary]


def _curve_results(curves: list[list[Row]], rates: list[Row]) -> list[_Result]:
    """Return each curve's rate with the gap at its largest N, or else each of its cells."""
    has_any_rate = any(rate["regime"] != "undetermined" for rate in rates)
    rate_by_key = {rate_key(rate): rate for rate in rates}
    results = []
    for cells in curves:
        largest = cells[-1]
        rate = rate_by_key.get(rate_key(largest))
        if has_any_rate and rate and len(cells) >= FEWEST_SIZES:
            results.append(_Result(largest, _rate_texts(rate, largest)))
        else:
            results += [_Result(cell, _cell_texts(cell)) for cell in cells]
    return results


def _rate_texts(rate: Row, largest: Row) -> Texts:
    texts = {"rate": rate["regime"], "largest N": f"{largest['n']:,}", "gap there": _gap(largest)}
    if rate["regime"] == "power":
        texts["rate"] = f"N^{rate['exponent']:.2f}"
        texts["95% interval"] = exponent_interval(rate)
    if rate["predicted_exponent"] is not None:
        texts["theory"] = f"N^{rate['predicted_exponent']:g}"
    return texts


def _cell_texts(cell: Row) -> Texts:
    if cell.get("first"):  # its gap and its reward mostly count misses
        return {"N": f"{cell['n']:,}"}
    reward = cell["bound"] - cell["gap_mean"]
    return {
        "N": f"{cell['n']:,}",
        "gap": _gap(cell),
        "reward": f"{reward:.6g}",
        "bound": f"{cell['bound']:.6g}",
    }


def _gap(cell: Row) -> str:
    return with_interval(*gap_of(cell))


def _labels(row: Row, sweep: Sweep) -> Texts:
    """Return the instance, the swept values that its name does not show, and the policy."""
    labels = {"instance": row["instance"]}
    place = sweep.place(row)
    for parameter, value in place.values.items():
        is_in_name = parameter.owner == "model" and parameter.key in place.name.values
        if not is_in_name:
            # The space keeps a parameter apart from a result of the same name.
            labels[f"{parameter.column} "] = value_text(value)
    labels["policy"] = row.get("policy", "")
    return labels


def _extras(row: Row) -> Texts:
    """Return how any targets fared, any metrics, and the time of any training."""
    texts = _target_texts(row) if "met" in row else {}
    for name, estimate in row.get("metrics", {}).items():
        texts[METRIC_HEADING + name] = estimate.text()
    if seconds := row.get("training_seconds"):
        texts["training"] = f"{seconds:.3g} s"
    return texts


def _target_texts(cell: Row) -> Texts:
    always, at_worst, worst_epoch = on_all_targets(cell)
    texts = {"rank": str(cell.get("rank", ""))}
    if always:
        texts["on target"] = chance_with_interval(*always)
    if worst_epoch is not None and at_worst is not None:
        texts["worst epoch"] = f"{worst_epoch}: {percent(at_worst)}"
    if cell["first"]:
        texts["reward before penalties"] = f"{unpenalised_reward(cell):.6g}"
    return texts


def _with_shared_headings(line: Texts) -> Texts:
    return {SHARED_HEADINGS.get(heading, heading): text for heading, text in line.items()}


def _is_of_metric(heading: str) -> bool:
    return heading.startswith(METRIC_HEADING) and not heading.endswith(" ")


def _columns(lines: list[Texts]) -> list[list[str]]:
    used: dict[str, None] = {}  # a set that keeps its order
    for line in lines:
        used |= dict.fromkeys(heading for heading, text in line.items() if text)
    metrics = sorted(heading for heading in used if _is_of_metric(heading))
    results = [*(heading for heading in RESULT_HEADINGS if heading in used), *metrics]
    headings = [*(heading for heading in used if heading not in results), *results]
    columns = []
    for heading in headings:
        texts = [line.get(heading, "") for line in lines]
        columns.append([heading.strip(), *texts])
    return columns
