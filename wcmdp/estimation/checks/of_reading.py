"""Checks of how a log was read. Each fails if a guess or an omission touches much of the log."""

import numpy as np

from wcmdp.estimation.checks import Check
from wcmdp.estimation.reading import Read
from wcmdp.support.spelling import listing

MOST_DROPPED = 0.1  # of the pairs
# Of the arms, those whose rows may stop early. With gaps, some only seem to, so more may.
MOST_STOPPED = 0.03
MOST_STOPPED_WITH_GAPS = 0.15
FEW_ARMS = 2  # so many may always stop, as in a small log even one is a large share
SPARSE_MEAN_GAP = 1.25  # in epochs; in a log with longer gaps, the time of leaving is a guess
MOST_IN_UNCONFIRMED = 0.05  # of the arms, those in states that only seem absorbing
MOST_STRETCH = 0.15  # of the gaps' total length, by which rounding may change it


def pairs_used(read: Read) -> Check:
    """Check that gaps="skip" left out few pairs."""
    name = "pairs used"
    paired = read.paired
    share = paired.dropped / (paired.dropped + paired.pairs.times.sum())
    fact = f"{share:.0%} of the pairs of rows are more than a step apart, and were left out"
    if share <= MOST_DROPPED:
        return Check(name, True, f"{fact}.")
    advice = "gaps=rest if arms rested between rows, or gaps=same if they also kept their states"
    if read.panel.clock.skips_weekends:
        advice = f"step=workday if weekends do not count, {advice}"
    return Check(name, False, f"{fact}; give {advice}.")


def leavers(read: Read) -> Check:
    """Check that few arms stop early, or that it is known where they went and when."""
    name = "leavers"
    ends = read.paired.ends
    n_arms = ends.last_counts.sum()
    fact = f"The rows of {ends.stopped:,} of {n_arms:,} arms stop before the log does"

    if read.reading.leavers is not None:
        passed = not ends.stopped or ends.mean_gap <= SPARSE_MEAN_GAP
        advice = "with gaps, when they left is a guess, so give each a last row in that state"
    else:
        most = MOST_STOPPED_WITH_GAPS if ends.patience > 1 else MOST_STOPPED
        are_few = ends.stopped <= max(most * n_arms, FEW_ARMS)
        passed = bool(are_few) or read.reading.stops_are_harmless
        advice = (
            "give leavers= their state if they left, or leavers=false if only the logging ended"
        )
    return Check(name, passed, f"{fact}." if passed else f"{fact}; {advice}.")


def absorbing_states(read: Read) -> Check:
    """Check that few arms are in a state that was taken as absorbing only because the log ended."""
    name = "absorbing states"
    ends = read.paired.ends
    is_unconfirmed = ends.absorbing & ~ends.departed
    if ends.last_counts[:, is_unconfirmed].sum() <= MOST_IN_UNCONFIRMED * ends.last_counts.sum():
        return Check(name, True, "Few arms or none are in a state that only seems so.")
    labels = listing([read.panel.states[state] for state in np.flatnonzero(is_unconfirmed)])
    fact = f"These states were seen only in the last epoch, and so keep their arms: {labels}"
    return Check(name, False, f"{fact}; log more epochs, or give absorbing=.")


def whole_steps(read: Read) -> Check:
    """Check that rounding the gaps to whole epochs has not made time run faster or slower."""
    name = "whole steps"
    stretch = read.paired.stretch
    fact = f"In whole steps, the gaps come to {stretch:.0%} of their real length"
    if abs(stretch - 1) <= MOST_STRETCH:
        return Check(name, True, f"{fact}.")
    return Check(name, False, f"{fact}; give a step that suits them, or a shorter one.")
