"""What a backtest needs of a fit. Keeping it takes no work, and running it takes a bounded one."""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.backtest.earlier_fit import Method, predicted_from
from wcmdp.estimation.backtest.forecast import forecast_after
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.pairs import Paired
from wcmdp.estimation.reading import Read
from wcmdp.logs.clock import Clock, Time
from wcmdp.model.evidence import Backtest

LATER_PART = 3  # one pair in so many is forecast
MOST_EPOCHS = 2000  # that are forecast, as each takes a step of its own


class NoBacktestError(ModelError):
    """The log does not allow a backtest."""


@dataclass(frozen=True)
class Trial:
    """A log's pairs, or those of a sample of its arms, and how they were fitted."""

    paired: Paired
    method: Method
    clock: Clock
    first_time: Time | None  # None if the log has no times
    guesses_leavers: bool

    @classmethod
    def of(cls, read: Read, sample: Sample, method: Method) -> "Trial":
        """Keep the sample on which the fit was checked, and let go of the log's rows."""
        ends = read.paired.ends
        ends = replace(ends, rows=ends.rows.take(np.arange(0)))
        paired = replace(read.paired, pairs=sample.pairs, ends=ends)
        panel = read.panel
        first_time = panel.first_time if panel.is_timed else None
        return cls(paired, method, panel.clock, first_time, read.reading.leavers is not None)

    def time_of(self, epoch: float) -> str:
        """Return an epoch's time as the log has it."""
        assert self.first_time is not None
        return f"the time {self.clock.show(self.clock.after(self.first_time, epoch))}"

    def run(self) -> Backtest:
        if self.first_time is None:
            raise NoBacktestError("the log has no times, so no row is earlier than another")
        paired = self._without_unfinished_epochs()
        cut = _last_fitted_epoch(paired.pairs.end)
        sample = predicted_from(paired, cut, self.method)
        return forecast_after(sample, cut, paired.ends.absorbing)

    def _without_unfinished_epochs(self) -> Paired:
        """Leave out the last epochs, in which a leaver cannot be told from a slow return.

        They would show fewer leavers than any right forecast.
        """
        pairs = self.paired.pairs
        patience = self.paired.ends.patience
        if not self.guesses_leavers or patience == 1:
            return self.paired
        # A leaver's guessed exit may lie beyond the log's end.
        last_epoch = pairs.end[~self.paired.ends.absorbing[pairs.next_state]].max(initial=0)
        is_early = pairs.end + patience - 1 <= last_epoch
        return replace(self.paired, pairs=pairs.take(is_early))


def _last_fitted_epoch(pair_ends: Ints) -> int:
    """Return the epoch by which two thirds of the pairs have ended, or else the last but one."""
    epochs, n_pairs = np.unique(pair_ends, return_counts=True)
    if len(epochs) < 2:
        raise NoBacktestError(
            "the log is too short: all its moves end in one epoch, so none is left to forecast"
        )
    is_enough = LATER_PART * n_pairs.cumsum() >= (LATER_PART - 1) * len(pair_ends)
    is_enough &= epochs >= epochs[-1] - MOST_EPOCHS
    return int(epochs[min(is_enough.argmax(), len(epochs) - 2)])
