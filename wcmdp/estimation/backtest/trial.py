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
    is_timed: bool
    guesses_leavers: bool

    @classmethod
    def of(cls, read: Read, sample: Sample, method: Method) -> "Trial":
        """Keep the sample on which the fit was checked, and let go of the log's rows."""
        ends = read.paired.ends
        ends = replace(ends, rows=ends.rows.take(np.arange(0)))
        paired = replace(read.paired, pairs=sample.pairs, ends=ends)
        return cls(paired, method, read.panel.is_timed, read.reading.leavers is not None)

    def run(self) -> Backtest:
        if not self.is_timed:
            raise NoBacktestError("the log has no times, so no row is earlier than another")
        paired = self._without_unfinished_pairs()
        cut = _last_fitted_epoch(paired.pairs.end)
        sample = predicted_from(paired, cut, self.method)
        return forecast_after(sample, cut, paired.ends.absorbing)

    def _without_unfinished_pairs(self) -> Paired:
        """Leave out the pairs that begin too late for a leaver to be told from a slow return.

        None of those ends with a leaver, so they would show fewer than any right forecast.
        """
        pairs = self.paired.pairs
        patience = self.paired.ends.patience
        if not self.guesses_leavers or patience == 1:
            return self.paired
        is_early = pairs.end - pairs.length + patience <= pairs.end.max()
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
