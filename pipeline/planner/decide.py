"""From a roster to its orders."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

import wcmdp
from pipeline.planner.roster import Roster
from pipeline.planner.sheets import write_sheet
from wcmdp.support.paths import File

DIGITS = 10  # of a gain in the file; the rest is round-off
CHANCE_DIGITS = 6


def orders_for(
    roster: Roster, controller: wcmdp.Controller, epoch: int | None, totals: list[float] | None
) -> wcmdp.Orders:
    """In the order of the roster's rows, which plays no part in who is chosen."""
    states, eligible = roster.states[roster.by_id], roster.eligible[roster.by_id]
    orders = controller.orders(epoch, states, by="index", totals=totals, eligible=eligible)
    rows = np.argsort(roster.by_id)
    own = {key: getattr(orders, key)[rows] for key in ("actions", "rank", "gain")}
    return replace(orders, **own, chances={k: each[rows] for k, each in orders.chances.items()})


def write_orders(path: File, roster: Roster, orders: wcmdp.Orders) -> None:
    gains, which = np.unique(orders.gain, return_inverse=True)
    columns = orders.columns() | {
        "rank": pa.array(orders.rank, from_pandas=True).cast(pa.int64()),
        "gain": np.array([float(f"{gain:.{DIGITS}g}") for gain in gains])[which],
    }
    columns |= {f"chance_{k}": own.round(CHANCE_DIGITS) for k, own in orders.chances.items()}
    write_sheet(path, roster.sheet, columns | roster.learned)
