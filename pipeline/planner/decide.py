"""From a roster to its orders."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.errors import UsageError
from pipeline.planner.roster import Roster
from pipeline.planner.roster_times import is_earlier_orders
from pipeline.planner.sheets import Sheet, write_sheet
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.logs.forward import true_labels
from wcmdp.logs.later import record_of
from wcmdp.logs.table import places_of
from wcmdp.support.paths import File

DIGITS = 10  # of a number in the file; the rest is round-off
CHANCE_DIGITS = 6  # after the point; a fit stores its draws no more exactly


def orders_for(
    roster: Roster,
    controller: wcmdp.Controller,
    epoch: int | None,
    totals: list[float] | list[list[float]] | None,
    balances: list[float] | None = None,
) -> wcmdp.Orders:
    """Return the orders, in the order of the roster's rows.

    The controller gets the arms by their identifiers, so that order plays no part in who is chosen.
    """
    by_id = roster.by_id
    factors = {role: values[by_id] for role, values in roster.factors.items()}
    states: Any = roster.states.take(by_id)
    try:
        orders = controller.orders(
            epoch,
            states,
            by="index",
            eligible=roster.eligible[by_id],
            weights=factors.get("weight"),
            sizes=factors.get("size"),
            totals=totals,
            balances=balances,
            committed=_with_blanks(roster.committed, by_id),
            barred=_as_lists(roster.barred, by_id),
            keep=_with_blanks(roster.earlier, by_id),
        )
    except wcmdp.ModelError as error:
        if error.fault is None or error.fault.field != "committed":
            raise
        row = roster.sheet.rows[by_id[int(error.fault.at["arm"])]]
        place = f"{roster.sheet.title}, row {row}"
        raise UsageError(f"{place}: the committed action {error.fault.complaint}") from None
    by_row = np.argsort(by_id)
    return replace(
        orders,
        actions=orders.actions[by_row],
        rank=orders.rank[by_row],
        gain=orders.gain[by_row],
        states=orders.states[by_row],
        chances={state: chances[by_row] for state, chances in orders.chances.items()},
        costs=orders.costs[by_row],
        gain_per_cost=orders.gain_per_cost[by_row],
        why=orders.why[by_row],
        changed=orders.changed[by_row],
    )


def _with_blanks(actions: Ints | None, rows: Ints) -> list[int | None] | None:
    if actions is None:
        return None
    return [action if action >= 0 else None for action in actions[rows].tolist()]


def _as_lists(is_barred: Bools | None, rows: Ints) -> list[list[int]] | None:
    if is_barred is None:
        return None
    return [[a for a, flag in enumerate(row) if flag] for row in is_barred[rows].tolist()]


def write_orders(
    path: File, roster: Roster, model: wcmdp.Model, orders: wcmdp.Orders, unseen_rows: list[str]
) -> None:
    """Write the roster, with the orders in further columns. `unseen_rows` is [row]."""
    columns = orders.columns()
    columns["rank"] = pa.array(orders.rank, from_pandas=True).cast(pa.int64())  # NaN becomes empty
    for name in ("gain", *_columns_by_resource(model)):
        columns[name] = _rounded(columns[name])
    for state, chances in orders.chances.items():
        columns[f"chance_{state}"] = chances.round(CHANCE_DIGITS)
    has_log = roster.sources.log or roster.sources.own
    if has_log and record_of(model).mixture is not None:
        columns["hidden_type"] = np.array(model.types, object)[model.slices.owners[orders.states]]
    if any(unseen_rows):
        columns["unseen_row"] = unseen_rows
    write_sheet(path, _without_earlier_orders(roster.sheet, model, list(columns)), columns)


def _columns_by_resource(model: wcmdp.Model) -> list[str]:
    return [f"{kind}_{name}" for name in model.resources for kind in ("cost", "gain_per")]


def _without_earlier_orders(sheet: Sheet, model: wcmdp.Model, new_names: list[str]) -> Sheet:
    """Earlier orders may have other columns than these, and none of them holds any longer."""
    if not is_earlier_orders(sheet):
        return sheet
    outdated = [*new_names, "unseen_row", *(f"chance_{state}" for state in true_labels(model))]
    reasons = [*_columns_by_resource(model), "why"]
    if not all(map(sheet.has, reasons)):  # those orders had none, so such a column is the user's
        outdated = [name for name in outdated if name not in reasons]
    dropped = {place for name in outdated for place in places_of(name, sheet.names)}
    kept = [place for place in range(len(sheet.names)) if place not in dropped]
    return replace(
        sheet, names=[sheet.names[i] for i in kept], cells=[sheet.cells[i] for i in kept]
    )


def write_forecast(path: File, roster: Roster, forecast: dict[str, Any]) -> None:
    """Write it in the roster's dialect, so that the same spreadsheet program opens it."""
    epochs = forecast["epoch"]
    blank = Sheet(roster.sheet.path, [], [], rows=epochs, separator=roster.sheet.separator)
    columns = {name: _rounded(values) for name, values in forecast.items()}
    write_sheet(path, blank, columns | {"epoch": epochs})


def _rounded(values: Floats) -> Floats:
    """Round to significant digits. That takes text, so each distinct value is rounded only once."""
    distinct, places = np.unique(values, return_inverse=True)
    return np.array([float(f"{value:.{DIGITS}g}") for value in distinct])[places]
