"""What it would be worth to see every state, where arms are seen only when acted on."""

from pipeline.analysis.results import Instance
from pipeline.report.parts import Section, Table, TextRow, table_section
from pipeline.rows import Row, instance_of
from pipeline.text import number

ABOUT = (
    "These arms show their state only when they are acted on. The worth of seeing every state is "
    "how much the LP bound of the model that is planned on would then rise. It is the reward of "
    "the whole horizon, with the same budgets."
)


def section(instances: list[Instance], fit_rows: list[Row]) -> Section:
    """List that worth for each instance with unseen states."""
    bounds_if_seen = {
        instance_of(row): row["mean"] for row in fit_rows if row["quantity"] == "bound_if_seen"
    }
    text_rows = []
    for instance in instances:
        bound_if_seen = bounds_if_seen.get(instance_of(instance.facts))
        if bound_if_seen is not None:
            text_rows.append(_text_row(instance, bound_if_seen))
    table = Table(text_rows, word_columns=("Instance",))
    return table_section("The worth of seeing every state", ABOUT, table, "fits.parquet")


def _text_row(instance: Instance, bound_if_seen: float) -> TextRow:
    worth = max(bound_if_seen - instance.facts["bound"], 0.0)
    largest_n = max((cell["n"] for cell in instance.cells), default=1)
    return {
        "Instance": instance.label,
        "Per arm": number(worth),
        "N": f"{largest_n:,}",
        "For all N arms": number(largest_n * worth),
    }
