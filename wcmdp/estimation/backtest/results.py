"""A backtest as a table, and in a sentence."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wcmdp.model.evidence import Backtest


def backtest_table(backtest: Backtest, states: Sequence[str]) -> dict[str, Any]:
    """Return the table of `Estimate.backtest`."""
    return {
        "epoch": backtest.epochs.astype(np.int64).repeat(len(states)),
        "state": np.tile(states, len(backtest.epochs)),
        "forecast": backtest.forecast.flatten(),
        "actual": backtest.actual.flatten(),
    }


def largest_miss(
    backtest: Backtest, states: Sequence[str], time_of: Callable[[float], str] | None = None
) -> str:
    """Say where forecast and actual differ most, and how much of that could be chance.

    `time_of` gives an epoch's time as the log has it.
    """
    misses = np.abs(backtest.forecast - backtest.actual)
    point, state = divmod(int(misses.argmax()), len(states))
    forecast = backtest.forecast[point, state]
    actual = backtest.actual[point, state]
    share = (forecast + actual) / 2
    # It leaves out the earlier fit's own error, and that an arm's rows go together.
    least_error = np.sqrt(share * (1 - share) / backtest.rows[point])
    epoch = float(backtest.epochs[point])
    when = f"epoch {epoch:,.0f}" if time_of is None else time_of(epoch)
    return (
        f"Backtest: a fit of the earlier epochs forecasts the later ones with a largest miss of "
        f"{100 * misses.max():.1f} points. At {when} it has {forecast:.1%} in {states[state]!r}, "
        f"and the log has {actual:.1%}. Chance alone gives a standard error of "
        f"{100 * least_error:.1f} points or more."
    )
