"""The pairs on which a fit is checked, each with the fit's prediction of its next state."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.arm_order import order_by_content
from wcmdp.estimation.pairs import Paired, Pairs

MOST_NUMBERS = 4_000_000  # pairs × states; to limit the time, a larger log is checked on some arms
MOST_POINTS = 40  # in time, at which the shares are kept for the report's figure
SHARE_DIGITS = 4  # more would not show in that figure


@dataclass(frozen=True)
class Sample:
    pairs: Pairs  # each happened once
    predicted: Floats  # [pair, next], the law of its next state under the fit

    def take(self, which: Bools) -> "Sample":
        return Sample(self.pairs.take(which), self.predicted[which])

    @cached_property
    def continues(self) -> Bools:
        """[pair], whether it begins with the sighting at which the pair before it ends."""
        pairs = self.pairs
        begins = pairs.end - pairs.length
        is_same_arm = np.diff(pairs.arm) == 0
        return np.append(False, is_same_arm & (begins[1:] == pairs.end[:-1]))


def sample_of(paired: Paired, transitions: Floats) -> Sample:
    """Choose the pairs, and predict them by `transitions[type, action, state, next]`."""
    _, n_actions, n_states, _ = transitions.shape
    pairs = paired.pairs
    stride = int(pairs.times.sum()) * n_states // MOST_NUMBERS + 1
    if stride > 1:  # whole arms are taken, as some tests follow an arm through time
        pairs = pairs.take(_sampled_arms(paired, stride)[pairs.arm])
    pairs = _one_by_one(pairs)
    if len(paired.sequences) == n_actions:  # every pair is one epoch long
        return Sample(pairs, transitions[pairs.kind, pairs.sequence, pairs.state])

    from wcmdp.estimation.likelihood import sequence_laws  # only a log with gaps loads the kernels

    parts = paired.sequences.parts
    predicted = np.empty((len(pairs.arm), n_states))
    for kind, of_type in enumerate(positions_by_type(pairs)):
        laws = sequence_laws(parts, transitions[kind])
        predicted[of_type] = laws[pairs.sequence[of_type], pairs.state[of_type]]
    return Sample(pairs, predicted)


def _sampled_arms(paired: Paired, stride: int) -> Bools:
    """[arm], one in every `stride`, chosen by their pairs and not by their names."""
    pairs = paired.pairs
    n_arms = len(paired.ends.first_state)
    columns = [pairs.end, pairs.state, pairs.sequence, pairs.next_state]
    if len(paired.counts) < n_arms:  # if each arm is a type, a type's number is a name too
        columns.append(pairs.kind)
    in_order = order_by_content(pairs.arm, columns, n_arms)
    has_pairs = np.bincount(pairs.arm, minlength=n_arms) > 0
    is_sampled = np.zeros(n_arms, bool)
    is_sampled[in_order[has_pairs[in_order]][::stride]] = True
    return is_sampled


def positions_by_type(pairs: Pairs) -> list[Ints]:
    """Return where each type's pairs are, up to the last type that has any."""
    type_starts = np.bincount(pairs.kind).cumsum()[:-1]
    return np.split(np.argsort(pairs.kind), type_starts)


def _one_by_one(pairs: Pairs) -> Pairs:
    """Write out a pair that happened several times in a row, once for each of its epochs."""
    source = np.arange(len(pairs.arm)).repeat(pairs.times)
    last_copy = np.cumsum(pairs.times)[source] - 1
    epochs_before_last = last_copy - np.arange(len(source))
    end = pairs.end[source] - epochs_before_last
    return pairs.take(source)._replace(end=end, times=np.ones_like(source))


class SharesOverTime(NamedTuple):
    epochs: Floats  # [point], the mean epoch of its sightings
    logged: Floats  # [point, state], the shares of the states that were seen
    predicted: Floats  # [point, state], as predicted from each arm's sighting before


def shares_over_time(sample: Sample) -> SharesOverTime:
    """Group the pairs by when they end, and return the shares of their next states."""
    pairs = sample.pairs
    n_states = sample.predicted.shape[1]
    epochs_in_a_point = int(np.ptp(pairs.end)) // MOST_POINTS + 1
    _, point = np.unique((pairs.end - pairs.end.min()) // epochs_in_a_point, return_inverse=True)
    n_pairs = np.bincount(point)

    cells = point * n_states + pairs.next_state
    logged = np.bincount(cells, minlength=len(n_pairs) * n_states).reshape(-1, n_states)
    predicted = np.stack([np.bincount(point, chances) for chances in sample.predicted.T], axis=1)
    return SharesOverTime(
        epochs=(np.bincount(point, pairs.end) / n_pairs).round(),
        logged=(logged / n_pairs[:, None]).round(SHARE_DIGITS),
        predicted=(predicted / n_pairs[:, None]).round(SHARE_DIGITS),
    )
