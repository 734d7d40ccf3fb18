"""How each cell fared on each of its targets."""

from typing import NamedTuple

from pipeline.analysis.estimates import Estimate
from pipeline.rows import Row, by_column, grouped, instance_of

CellKey = tuple[str, str, str, int]  # the run, the instance, the policy and N


class OnTarget(NamedTuple):
    """A cell's chances of meeting a target, or all its targets together."""

    always: Estimate | None  # in every epoch; None if an earlier release's rows cannot tell
    at_worst: float | None  # in the worst epoch
    worst_epoch: int | None  # None if it was never missed


def with_targets(summary: list[Row], targets: list[Row]) -> list[Row]:
    """Give each cell that has targets two more entries.

    `met` has an `OnTarget` for each target's name. `first` names the targets that have no penalty
    of their own, and so come before the reward.
    """
    by_cell = grouped(targets, cell_key)
    cells = []
    for cell in summary:
        if rows := by_cell.get(cell_key(cell)):
            met = {name: _on_one(epochs) for name, epochs in by_target(rows).items()}
            cell = cell | {"met": met, "first": coming_first(rows)}
        cells.append(cell)
    return cells


def on_all_targets(cell: Row) -> OnTarget:
    """Return the chances of meeting all of a cell's targets together."""
    return OnTarget(_always(cell), cell["chance_worst_epoch"], cell["worst_epoch"])


def coming_first(rows: list[Row]) -> list[str]:
    """Name the targets that have no penalty of their own, from a cell's rows of targets.parquet."""
    return list(by_target([row for row in rows if row.get("target_penalty_given") is False]))


def unpenalised_reward(cell: Row) -> float:
    """Return a cell's mean reward before penalties."""
    return float(cell["reward_mean"] + cell["penalty_mean"])


def cell_key(row: Row) -> CellKey:
    """Return what identifies a row's cell in a sweep."""
    return *instance_of(row), row["policy"], row["n"]


def by_target(rows: list[Row]) -> dict[str, list[Row]]:
    """Group rows of targets.parquet by the target's name."""
    return by_column(rows, "target_name")


def _on_one(rows: list[Row]) -> OnTarget:
    worst = min(rows, key=lambda row: row["chance_met"])
    worst_epoch = worst["epoch"] if worst["chance_met"] < 1 else None
    return OnTarget(_always(worst), worst["chance_met"], worst_epoch)


def _always(row: Row) -> Estimate | None:
    if row["chance_always"] is None:
        return None
    return Estimate(row["chance_always"], row["chance_always_low"], row["chance_always_high"])
