"""Run a fit on from an epoch, under the logged actions, and set its shares beside the log's.

Arms got their actions, and their next visits, because of the states that they were in. To replay
each arm's own actions would mend arms that the forecast has in good order, and leave the others
alone, so that even the true model would miss. So the arms that the forecast has in a state are
treated as those that really were in it (Robins's g-formula). With f(s) arms forecast to be in s and
n(s) really there, each pair that begins in s weighs f(s) / n(s), and

    the forecast  =  Σ over the pairs that end in an epoch of  weight · the law that the fit gives.

A pair's law is that of its own type, actions and length. A pair that begins by the last fitted
epoch, or with an arm's first row, begins in a known state and weighs 1. So forecast and actual are
about the same rows, in any shape of log. An arm that has left goes on being counted in its last
state, as often as the others are seen.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.checks.sample import MOST_POINTS, SHARE_DIGITS, Sample
from wcmdp.estimation.transitions import normalized, normalized_or
from wcmdp.model.evidence import Backtest

# Epochs are joined until they have so many rows, or one for half the arms. Else the largest miss
# of a log with a few visits a day would only be the luck of some day.
FEWEST_ROWS = 200


@dataclass
class _Arms:
    """The arms that have been seen since the cut, by the state in which they were last seen."""

    forecast: Floats  # [state]
    actual: Floats  # [state]

    def weights(self) -> Floats:
        """[state], the forecast arms for each real one; 0 if there is no real one."""
        return self.forecast * (self.actual > 0) / np.maximum(self.actual, 1)

    def add(self, forecast: Floats, actual: Floats) -> None:
        self.forecast += forecast
        self.actual += actual

    def remove(self, actual: Floats) -> Floats:
        """Remove these real arms, and the forecast ones that go with them.

        Where no real arm is, the forecast loses the share that all arms do. That part is returned.
        """
        is_unmatched = self.actual == 0
        overall_share = actual.sum() / max(self.actual.sum(), 1)
        shares = np.where(is_unmatched, overall_share, actual / np.maximum(self.actual, 1))
        removed = self.forecast * shares
        self.forecast -= removed
        self.actual -= actual
        return np.asarray(removed * is_unmatched)


def forecast_after(sample: Sample, cut: int, absorbing: Bools) -> Backtest:
    """Compare the epochs after `cut`. The sample's predictions are those of the earlier fit."""
    later = sample.take(sample.pairs.end > cut)
    epochs, forecast, actual = _arms_by_epoch(later, _usual_laws(sample), absorbing)
    n_rows = np.bincount(np.searchsorted(epochs, later.pairs.end), minlength=len(epochs))
    starts = _point_starts(n_rows, n_arms=len(np.unique(later.pairs.arm)))

    actual_by_point = np.add.reduceat(actual, starts)
    mean_epochs = np.add.reduceat(epochs * n_rows, starts) / np.add.reduceat(n_rows, starts)
    return Backtest(
        epochs=np.floor(mean_epochs + 0.5),
        rows=actual_by_point.sum(axis=1).round(),
        forecast=normalized(np.add.reduceat(forecast, starts)).round(SHARE_DIGITS),
        actual=normalized(actual_by_point).round(SHARE_DIGITS),
    )


def _arms_by_epoch(
    later: Sample, usual_laws: Floats, absorbing: Bools
) -> tuple[Ints, Floats, Floats]:
    """Return the later epochs, and the forecast and the actual arms [epoch, state] seen in each."""
    pairs = later.pairs
    n_states = len(absorbing)
    epochs = np.arange(pairs.end.min(), pairs.end.max() + 1)
    is_last = ~np.append(later.continues[1:], False)
    usual_gap = int(np.median(pairs.length))
    gone_weight = usual_gap / pairs.length.mean()  # so that they count as often as the others

    def by_state(states: Ints) -> Floats:
        return np.bincount(states, minlength=n_states).astype(float)

    arms = _Arms(np.zeros(n_states), np.zeros(n_states))
    forecast, actual, gone = np.zeros((3, len(epochs), n_states))
    epoch_starts = np.bincount(pairs.end - epochs[0]).cumsum()[:-1]
    for now, ending in enumerate(np.split(np.argsort(pairs.end, kind="stable"), epoch_starts)):
        state = pairs.state[ending]
        continues = later.continues[ending]
        gone_before = gone[now - usual_gap] if now >= usual_gap else np.zeros(n_states)

        weights = arms.weights()
        unmatched = arms.remove(by_state(state[continues]) + gone_before)
        arriving = np.where(continues, weights[state], 1) @ later.predicted[ending]
        arriving += unmatched @ usual_laws
        seen = by_state(pairs.next_state[ending])
        arms.add(arriving + weights * gone_before, seen + gone_before)
        forecast[now] = arriving + gone_weight * weights * gone_before
        actual[now] = seen + gone_weight * gone_before

        without_more_rows = by_state(pairs.next_state[ending[is_last[ending]]])
        gone[now] = gone_before + without_more_rows * absorbing
        arms.remove(without_more_rows * ~absorbing)
    return epochs, forecast, actual


def _usual_laws(sample: Sample) -> Floats:
    """Return the mean law [state, next] of the pairs from each state. Without any, an arm stays."""
    n_states = sample.predicted.shape[1]
    sums = [np.bincount(sample.pairs.state, chances, n_states) for chances in sample.predicted.T]
    return normalized_or(np.column_stack(sums), np.eye(n_states))


def _point_starts(n_rows: Ints, n_arms: int) -> Ints:
    """Join epochs with `n_rows` each into points that have enough. Return where each starts."""
    enough = max(n_rows.sum() / MOST_POINTS, min(FEWEST_ROWS, n_arms / 2))
    starts = [0]
    in_point = 0
    for place, count in enumerate(n_rows.tolist()):
        in_point += count
        if in_point >= enough:
            starts.append(place + 1)
            in_point = 0
    return np.array(starts[:-1])  # any epochs that are left over join the last point
