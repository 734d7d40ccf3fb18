"""The tables that every report has, and the diagnoses."""

from collections.abc import Callable

from pipeline.analysis.joining import FEWEST_SIZES
from pipeline.analysis.results import Curve, Instance, caveats
from pipeline.report.parts import MAX_CHARTS, Lines, Section, Table, first, tabled
from pipeline.rows import Row, run_of
from pipeline.text import interval, number, slope, slope_interval
from wcmdp.support.counters import INCIDENTS

Entry = tuple[Instance, Curve, Row]
FEW_DIAGNOSES = 4  # of a survey of many models


def rates(instances: list[Instance]) -> Section:
    entries = [(i, c, rate) for i in instances for c in i.curves for rate in rates_of(c)]
    about = (
        "Each rate is fitted to the cells whose gap is clearly above 0. The interval is for the "
        "exponent as N → ∞. Theory's exponent is a bound: the gap may fall faster."
    )
    return tabled("Rates", about, table(entries, _rate), "rates.parquet")


def cells(instances: list[Instance]) -> Section:
    about = (
        "The reward is the bound minus the gap. That estimates the expected reward per arm, and "
        "usually with far less noise than the plain mean, reward_mean in summary.parquet. Time and "
        "re-solves are per replica, and leave out the first solve."
    )
    return tabled("Cells", about, table(entries_of(instances), _cell))


def optima(instances: list[Instance]) -> Section:
    entries = [entry for entry in entries_of(instances) if entry[2]["optimum"] is not None]
    about = (
        "Where the true optimum could be computed, the gap splits into the slack of the bound, "
        "which no policy can close, and the policy's regret. Noise can make a regret negative."
    )
    return tabled("Distance from the optimum", about, table(entries, _optimum))


def incidents(instances: list[Instance]) -> Section:
    entries = [
        (instance, curve, cell)
        for instance, curve, cell in entries_of(instances)
        if cell["precision_met"] is False or any(cell[name] for name in INCIDENTS)
    ]
    return tabled("Incidents", "Totals over each cell's replicas.", table(entries, _incident))


def alerts(instances: list[Instance]) -> list[Lines]:
    lines = caveats([cell for _, _, cell in entries_of(instances)])
    return [Lines("Caveats", lines)] if lines else []


def diagnoses(instances: list[Instance]) -> Section:
    survey = len(instances) > MAX_CHARTS and not any(i.curves for i in instances)
    limit = FEW_DIAGNOSES if survey else MAX_CHARTS
    shown, note = first(instances, limit, "diagnoses", "instances.parquet")
    result = Section("Diagnosis")
    result.add(note)
    for instance in shown:
        words = instance.facts["diagnosis"] or "The diagnosis of this model did not finish."
        result.add(Lines(instance.label, words.split("\n")))
    return result


def entries_of(instances: list[Instance]) -> list[Entry]:
    return [(i, curve, cell) for i in instances for curve in i.curves for cell in curve.cells]


def rates_of(curve: Curve) -> list[Row]:
    """Its rates, unless it has too few N for one."""
    return curve.rates if len(curve.cells) >= FEWEST_SIZES else []


def gap_columns(cell: Row) -> dict[str, str]:
    ends = interval(cell["gap_low"], cell["gap_high"])
    return {"Gap": number(cell["gap_mean"]), "95% interval": ends}


def cost_columns(cell: Row) -> dict[str, str]:
    seconds = cell["seconds_mean"]
    return {
        "Time (ms)": number(seconds and 1000 * seconds),
        "Re-solves": number(cell["resolves_mean"]),
        "Training (s)": number(cell["training_seconds"]),
    }


def table(entries: list[Entry], columns: Callable[[Row], dict[str, str]]) -> Table:
    rows = []
    for instance, curve, row in entries:
        labels = {"Instance": instance.label, "Policy": curve.label}
        size = {"N": f"{row['n']:,}"} if "n" in row else {}
        rows.append({"Run": run_of(row)} | labels | size | columns(row))
    return Table(rows, words=("Policy", "Regime", "Note"), above=("Instance", "Run"))


def _rate(rate: Row) -> dict[str, str]:
    fit = exponent = ends = ""
    if rate["regime"] == "power":
        exponent, ends = slope(rate["exponent"]), slope_interval(rate)
    elif rate["regime"] == "exponential":
        fit = f"Fitted as {number(rate['constant'])}·exp({number(-rate['decay'])}·N)"
        fit += f" from N = {rate['n_min']:,}."
    return {
        "Regime": rate["regime"],
        "Exponent": exponent,
        "95% interval": ends,
        "Theory": number(rate["predicted_exponent"]),
        "Points": number(rate["points"]),
        "Note": f"{rate['note'] or ''} {fit}".strip(),
    }


def _cell(cell: Row) -> dict[str, str]:
    return {
        **gap_columns(cell),
        "Reward": number(cell["bound"] - cell["gap_mean"], 6),
        "Bound": number(cell["bound"], 6),
        "Replicas": f"{cell['replicas']:,}",
        **cost_columns(cell),
    }


def _optimum(cell: Row) -> dict[str, str]:
    slack = cell["slack"]
    return {
        "Regret": number(cell["regret"]),
        "95% interval": interval(cell["gap_low"] - slack, cell["gap_high"] - slack),
        "Gap": number(cell["gap_mean"]),
        "Slack": number(slack),
        "Optimum": number(cell["optimum"], 6),
        "Bound": number(cell["bound"], 6),
    }


def _incident(cell: Row) -> dict[str, str]:
    counts = {title: f"{cell[n]:,}" if cell[n] else "" for n, (title, *_) in INCIDENTS.items()}
    return counts | {"Precision": "not met" if cell["precision_met"] is False else ""}
