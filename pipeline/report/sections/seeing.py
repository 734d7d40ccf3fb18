"""What it would be worth to see every state, where arms are seen only when acted on."""

from pipeline.analysis.results import Instance
from pipeline.report.parts import Section, Table, tabled
from pipeline.rows import Row, instance_of
from pipeline.text import number

ABOUT = (
    "These arms show their state only when they are acted on. The worth of seeing every state is "
    "how much the LP bound of the model that is planned on would then rise. It is the reward of "
    "the whole horizon, with the same budgets."
)


def section(instances: list[Instance], fits: list[Row]) -> Section:
    bounds = {instance_of(row): row["mean"] for row in fits if row["quantity"] == "bound_if_seen"}
    rows = []
    for instance in instances:
        if (bound := bounds.get(instance_of(instance.facts))) is not None:
            worth = max(bound - instance.facts["bound"], 0.0)
            n = max((curve.sizes[-1] for curve in instance.curves), default=1)
            totals = {"Per arm": number(worth), "N": f"{n:,}", "For all N arms": number(n * worth)}
            rows.append({"Instance": instance.label} | totals)
    return tabled(
        "The worth of seeing every state", ABOUT, Table(rows, words=("Instance",)), "fits.parquet"
    )
