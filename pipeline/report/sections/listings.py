"""The tables that every report has, and the diagnoses."""

from collections.abc import Callable

from pipeline.analysis.results import Entry, Instance, caveats, cell_entries
from pipeline.report.parts import (
    MAX_CHARTS,
    Lines,
    Section,
    Table,
    TextRow,
    table_section,
    truncated,
)
from pipeline.report.terms import worded
from pipeline.rows import Row, run_of
from pipeline.text import interval, number, slope, slope_interval
from wcmdp.support.counters import INCIDENTS

MAX_DIAGNOSES = MAX_CHARTS
MAX_DIAGNOSES_IN_SURVEY = 4  # of a run that diagnoses many models, and simulates none
REWARD_DIGITS = 6  # a reward needs more than its gap does, for the gap to show in it
SETTLED = " In a long run the two agree once the population has settled."
DRAWN_START = "What theory says of the gap is for a rounded start, and not for start=drawn."


def rates(instances: list[Instance]) -> Section:
    """List the rates of the curves that have enough N for one."""
    entries = []
    for instance in instances:
        for curve in instance.curves:
            if curve.can_show_rate:
                entries += [Entry(instance, curve, rate) for rate in curve.rates]
    about = (
        "Each rate is fitted to the cells whose gap is clearly above 0. The interval is for the "
        "exponent as N → ∞."
    )
    if any(instance.basis.has_theory for instance in instances):
        about += " Theory's exponent is a bound: the gap may fall faster."
    return table_section("Rates", about, entry_table(entries, _rate_columns), "rates.parquet")


def cells(instances: list[Instance]) -> Section:
    """List every cell."""
    on_rewards = (
        "The reward is the bound minus the gap. That estimates the expected reward {per_arm}, and "
        "usually with far less noise than the plain mean, reward_mean in summary.parquet."
    )
    on_costs = " Time and re-solves are per replica, and leave out the first solve."
    about = worded(on_rewards, instances, SETTLED) + on_costs
    return table_section("Cells", about, entry_table(cell_entries(instances), _cell_columns))


def optima(instances: list[Instance]) -> Section:
    """List the cells whose exact optimum is known."""
    entries = [entry for entry in cell_entries(instances) if entry.row["optimum"] is not None]
    about = (
        "Where the true optimum could be computed, the gap splits into the slack of the bound, "
        "which no policy can close, and the policy's regret. Noise can make a regret negative."
    )
    return table_section("Distance from the optimum", about, entry_table(entries, _optimum_columns))


def incidents(instances: list[Instance]) -> Section:
    """List the cells in which something went amiss."""
    entries = [entry for entry in cell_entries(instances) if _has_incident(entry.row)]
    about = "Totals over each cell's replicas."
    return table_section("Incidents", about, entry_table(entries, _incident_columns))


def alerts(instances: list[Instance]) -> list[Lines]:
    """Sum up the incidents for the top of the page."""
    lines = caveats([cell for instance in instances for cell in instance.cells])
    return [Lines("Caveats", lines)] if lines else []


def diagnoses(instances: list[Instance]) -> Section:
    """Give the first instances' diagnoses in full. A long run has none."""
    instances = [instance for instance in instances if not instance.basis.long_run]
    is_simulated = any(instance.curves for instance in instances)
    is_survey = len(instances) > MAX_DIAGNOSES and not is_simulated
    limit = MAX_DIAGNOSES_IN_SURVEY if is_survey else MAX_DIAGNOSES
    shown, note = truncated(instances, limit, "diagnoses", "instances.parquet")
    result = Section("Diagnosis")
    result.add(note)
    for instance in shown:
        diagnosis = instance.facts["diagnosis"] or "The diagnosis of this model did not finish."
        lines = diagnosis.split("\n")
        if not instance.basis.has_theory:
            lines.append(DRAWN_START)
        result.add(Lines(instance.label, lines))
    return result


def entry_table(entries: list[Entry], columns_of: Callable[[Row], TextRow]) -> Table:
    """Return a table with a row for each entry: its labels, and then these columns."""
    text_rows = []
    for instance, curve, row in entries:
        labels = {"Run": run_of(row), "Instance": instance.label, "Policy": curve.label}
        if "n" in row:  # a rate has none
            labels["N"] = f"{row['n']:,}"
        text_rows.append(labels | columns_of(row))
    return Table(
        text_rows, word_columns=("Policy", "Regime", "Note"), group_columns=("Instance", "Run")
    )


def gap_columns(cell: Row) -> TextRow:
    return {
        "Gap": number(cell["gap_mean"]),
        "95% interval": interval(cell["gap_low"], cell["gap_high"]),
    }


def cost_columns(cell: Row) -> TextRow:
    seconds = cell["seconds_mean"]
    milliseconds = None if seconds is None else 1000 * seconds
    return {
        "Time (ms)": number(milliseconds),
        "Re-solves": number(cell["resolves_mean"]),
        "Training (s)": number(cell["training_seconds"]),
    }


def _rate_columns(rate: Row) -> TextRow:
    is_power = rate["regime"] == "power"
    note = rate["note"] or ""
    if rate["regime"] == "exponential":
        formula = f"{number(rate['constant'])}·exp({number(-rate['decay'])}·N)"
        note += f" Fitted as {formula} from N = {rate['n_min']:,}."
    return {
        "Regime": rate["regime"],
        "Exponent": slope(rate["exponent"]) if is_power else "",
        "95% interval": slope_interval(rate) if is_power else "",
        "Theory": number(rate["predicted_exponent"]),
        "Points": number(rate["points"]),
        "Note": note.strip(),
    }


def _cell_columns(cell: Row) -> TextRow:
    return {
        **gap_columns(cell),
        "Reward": number(cell["bound"] - cell["gap_mean"], REWARD_DIGITS),
        "Bound": number(cell["bound"], REWARD_DIGITS),
        "Penalty": number(cell["penalty_mean"]) if "met" in cell else "",
        "Replicas": f"{cell['replicas']:,}",
        **cost_columns(cell),
    }


def _optimum_columns(cell: Row) -> TextRow:
    slack = cell["slack"]
    return {
        "Regret": number(cell["regret"]),
        "95% interval": interval(cell["gap_low"] - slack, cell["gap_high"] - slack),
        "Gap": number(cell["gap_mean"]),
        "Slack": number(slack),
        "Optimum": number(cell["optimum"], REWARD_DIGITS),
        "Bound": number(cell["bound"], REWARD_DIGITS),
    }


def _has_incident(cell: Row) -> bool:
    return cell["precision_met"] is False or any(cell[name] for name in INCIDENTS)


def _incident_columns(cell: Row) -> TextRow:
    columns = {}
    for name, incident in INCIDENTS.items():
        columns[incident.title] = f"{cell[name]:,}" if cell[name] else ""
    columns["Precision"] = "not met" if cell["precision_met"] is False else ""
    return columns
