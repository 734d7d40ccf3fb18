"""From a roster to its orders."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.planner.roster import Roster
from pipeline.planner.sheets import Sheet, write_sheet
from wcmdp.arrays import Floats
from wcmdp.support.paths import File

DIGITS = 10  # of a number in the file; the rest is round-off
CHANCE_DIGITS = 6  # after the point; a fit stores its draws no more exactly


def orders_for(
    roster: Roster,
    controller: wcmdp.Controller,
    epoch: int | None,
    totals: list[float] | None,
    balances: list[float] | None = None,
) -> wcmdp.Orders:
    """Return the orders, in the order of the roster's rows.

    The controller gets the arms by their identifiers, so that order plays no part in who is chosen.
    """
    by_id = roster.by_id
    factors = {role: values[by_id] for role, values in roster.factors.items()}
    orders = controller.orders(
        epoch,
        roster.states[by_id],
        by="index",
        eligible=roster.eligible[by_id],
        weights=factors.get("weight"),
        sizes=factors.get("size"),
        totals=totals,
        balances=balances,
    )
    by_row = np.argsort(by_id)
    return replace(
        orders,
        actions=orders.actions[by_row],
        rank=orders.rank[by_row],
        gain=orders.gain[by_row],
        chances={state: chances[by_row] for state, chances in orders.chances.items()},
    )


def write_orders(path: File, roster: Roster, orders: wcmdp.Orders) -> None:
    """Write the roster, with the orders in further columns."""
    columns = orders.columns()
    columns["rank"] = pa.array(orders.rank, from_pandas=True).cast(pa.int64())  # NaN becomes empty
    columns["gain"] = _rounded(orders.gain)
    for state, chances in orders.chances.items():
        columns[f"chance_{state}"] = chances.round(CHANCE_DIGITS)
    write_sheet(path, roster.sheet, columns | roster.learned)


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
