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
    if read.panel.skips_weekends:
        advice = f"step=workday if weekends do not count, {advice}"
    return Check(name, False, f"{fact}; give {advice}.")


def leavers(read: Read) -> Check:
    """Check that few arms stop early, or that it is known where they went and when."""
    name = "leavers"
    ends = read.paired.ends
    n_arms = ends.last_counts.sum()
    fact = (
        f"The rows of {ends.stopped:,} of {n_arms:,} arms stop before the log does "
        f"({ends.stopped / n_arms:.0%})"
    )
    if read.reading.leavers is None:
        doubt = _doubt_of_stops(read)
    else:
        doubt = _doubt_of_exits(read, read.reading.leavers)
    return Check(name, doubt is None, f"{fact}." if doubt is None else f"{fact}; {doubt}.")


def _doubt_of_stops(read: Read) -> str | None:
    """Say what to do if many arms stop early, and no option tells why."""
    ends = read.paired.ends
    most = MOST_STOPPED_WITH_GAPS if ends.patience > 1 else MOST_STOPPED
    are_few = ends.stopped <= max(most * ends.last_counts.sum(), FEW_ARMS)
    if are_few or read.reading.stops_are_harmless:
        return None
    return "give leavers= their state if they left, or leavers=false if only the logging ended"


def _doubt_of_exits(read: Read, exit_state: str) -> str | None:
    """Say why the arms that stop early may not all have gone where `leavers` puts them."""
    ends = read.paired.ends
    if not ends.stopped:
        return None
    if ends.patience > 1:
        return (
            f"all count as {exit_state!r}, but with gaps, whether and when they left is a guess, "
            "so give those that left a last row in that state, and leavers=false"
        )
    # A log that records exits would have recorded these too.
    n_recorded = ends.last_counts[:, read.panel.states.index(exit_state)].sum() - ends.stopped
    if min(n_recorded, ends.stopped) > max(MOST_STOPPED * ends.last_counts.sum(), FEW_ARMS):
        return (
            f"all count as {exit_state!r}, but the log gives {n_recorded:,} others a row in that "
            "state, so give leavers=false if only the logging of these ended"
        )
    return None


def absorbing_states(read: Read) -> Check:
    """Check that few arms are in a state that was taken as absorbing only because the log ended."""
    name = "absorbing states"
    ends = read.paired.ends
    is_unconfirmed = ends.absorbing & ~ends.departed
    n_arms = ends.last_counts.sum()
    n_unconfirmed = ends.last_counts[:, is_unconfirmed].sum()
    if n_unconfirmed <= MOST_IN_UNCONFIRMED * n_arms:
        return Check(name, True, "Few arms or none are in a state that only seems so.")
    labels = listing([read.panel.states[state] for state in np.flatnonzero(is_unconfirmed)])
    fact = (
        "These states were seen only in the last epoch, and so keep their arms, which are "
        f"{n_unconfirmed:,} of {n_arms:,} ({n_unconfirmed / n_arms:.0%}): {labels}"
    )
    return Check(name, False, f"{fact}; log more epochs, or give absorbing=.")


def whole_steps(read: Read) -> Check:
    """Check that rounding the gaps to whole epochs has not made time run faster or slower."""
    name = "whole steps"
    stretch = read.paired.stretch
    fact = f"In whole steps, the gaps come to {stretch:.0%} of their real length"
    if abs(stretch - 1) <= MOST_STRETCH:
        return Check(name, True, f"{fact}.")
    return Check(name, False, f"{fact}; give a step that suits them, or a shorter one.")
