"""What a fit says of itself: its checks in words, and the logged shares beside its own."""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.estimation.histories import Histories, Reading
from wcmdp.estimation.misfit import Misfit, Sample
from wcmdp.estimation.pairs import Paired
from wcmdp.support.spelling import listing

NUMBERS = 4_000_000  # pairs × states that are tested; a larger log is tested on some of its arms
OWN_PAIRS = 60  # a type with fewer is fitted so closely that its surprises are not independent
DROPPED = 0.1  # of the pairs
STOPPED = 0.03, 0.15  # of the arms, where each is seen in every epoch, and where it is not
SPARSE = 1.25  # a mean gap, in epochs
UNTESTED = 0.05  # of the arms, in states that only seem absorbing
STRETCH = 0.15
POINTS = 40  # in time, of the shares
_TESTS = {
    "late actions": (
        Sample.late,
        "An action goes with the change before its row more than with the one after it; if a row "
        "has the state after its action, give recorded=after.",
    ),
    "copied states": (
        Sample.copied,
        "A change of state is too seldom followed by another, as if states were copied forward; "
        "empty the states that were not seen, and give gaps=rest.",
    ),
    "short and long gaps": (
        Sample.gaps,
        "Short and long gaps disagree, as they do when a row is made because the state changed; if "
        "there is a row at every change, give gaps=same, and else keep only the planned visits.",
    ),
    "arms alike": (
        Sample.arms,
        "Arms of one type differ, so the effect of an action may be misjudged; give "
        "hidden_types=auto, or name a column of types that tells them apart.",
    ),
    "memory": (
        Sample.memory,
        "The state or action before last helps to foretell the next state; add what matters of the "
        "past to the states, or give hidden_types=auto.",
    ),
    "early and late epochs": (
        Sample.drift,
        "Arms moved differently early and late in the log; fit only the epochs that are like the "
        "future.",
    ),
}


class Check(NamedTuple):
    check: str
    passed: bool
    finding: str


def sample_of(paired: Paired, transitions: Floats) -> Sample:
    pairs = paired.pairs
    if (every := int(pairs.times.sum()) * transitions.shape[-1] // NUMBERS + 1) > 1:
        pairs = pairs.take(pairs.arm % every == pairs.arm[0] % every)
    rows = np.arange(len(pairs.arm)).repeat(pairs.times)
    back = np.cumsum(pairs.times)[rows] - 1 - np.arange(len(rows))
    pairs = pairs.take(rows)._replace(end=pairs.end[rows] - back, times=np.ones_like(rows))
    if len(paired.courses) == transitions.shape[1]:
        return Sample(pairs, transitions[pairs.kind, pairs.course, pairs.state])
    from wcmdp.estimation.likelihood import laws_of  # only a log with gaps loads the kernels

    chances, order = np.empty((len(rows), transitions.shape[-1])), np.argsort(pairs.kind)
    parts, firsts = paired.courses.parts, np.bincount(pairs.kind).cumsum()[:-1]
    for moves, own in zip(transitions, np.split(order, firsts), strict=False):
        chances[own] = laws_of(parts, moves)[pairs.course[own], pairs.state[own]]
    return Sample(pairs, chances)


def review(histories: Histories, reading: Reading, paired: Paired, sample: Sample) -> list[Check]:
    pairs, moving = sample.pairs, ~paired.ends.absorbing[sample.pairs.state]
    tested = (
        moving
        & (np.bincount(pairs.kind[moving], minlength=len(paired.ends.last)) >= OWN_PAIRS)[
            pairs.kind
        ]
    )
    own, checks = Sample(pairs.take(tested), sample.chances[tested]), []
    for name, (test, finding) in _TESTS.items():
        misfit = test(own) if tested.any() else Misfit()
        if name == "late actions" and reading.recorded == "after":
            finding = "An action goes with the change before its own; try without recorded=after."
        fine = "No misfit was found." if tested.any() else "There are too few pairs to tell."
        checks.append(Check(name, not misfit.failed, finding if misfit.failed else fine))
    return [
        _dropped(histories, paired),
        _stopped(reading, paired),
        _dead_ends(histories, paired),
        _rounded(paired),
        *checks,
    ]


def _dropped(histories: Histories, paired: Paired) -> Check:
    share = paired.dropped / (paired.dropped + paired.pairs.times.sum())
    said = f"{share:.0%} of the pairs of rows are more than a step apart, and were left out"
    if share <= DROPPED:
        return Check("pairs used", True, f"{said}.")
    weekends = "step=workday if weekends do not count, " * histories.clock.skips_weekends
    advice = "gaps=rest if arms rested between rows, or gaps=same if they also kept their states"
    return Check("pairs used", False, f"{said}; give {weekends}{advice}.")


def _stopped(reading: Reading, paired: Paired) -> Check:
    arms = paired.ends.last.sum()
    said = f"The rows of {paired.ends.stopped:,} of {arms:,} arms stop before the log does"
    if reading.leavers is not None and paired.ends.stopped and paired.ends.mean_gap > SPARSE:
        advice = "with gaps, when they left is a guess, so give each a last row in that state"
        return Check("leavers", False, f"{said}; {advice}.")
    few = paired.ends.stopped <= max(STOPPED[paired.ends.patience > 1] * arms, 2)
    if few or reading.leavers is not None or reading.stops_are_harmless:
        return Check("leavers", True, f"{said}.")
    advice = "give leavers= their state if they left, or leavers=false if only the logging ended"
    return Check("leavers", False, f"{said}; {advice}.")


def _dead_ends(histories: Histories, paired: Paired) -> Check:
    ends = paired.ends
    untested = ends.absorbing & ~ends.left
    if ends.last[:, untested].sum() <= UNTESTED * ends.last.sum():
        return Check(
            "absorbing states", True, "Few arms or none are in a state that only seems so."
        )
    labels = listing([histories.states[state] for state in np.flatnonzero(untested)])
    said = f"These states were seen only in the last epoch, and so keep their arms: {labels}"
    return Check("absorbing states", False, f"{said}; log more epochs, or give absorbing=.")


def _rounded(paired: Paired) -> Check:
    said = f"In whole steps, the gaps come to {paired.stretch:.0%} of their real length"
    if abs(paired.stretch - 1) <= STRETCH:
        return Check("whole steps", True, f"{said}.")
    return Check("whole steps", False, f"{said}; give a step that suits them, or a shorter one.")


def shares_over_time(sample: Sample) -> dict[str, Floats]:
    """Of the states that were seen, and of those foretold from each arm's sighting before."""
    pairs, size = sample.pairs, sample.chances.shape[1]
    width = int(np.ptp(pairs.end)) // POINTS + 1
    points = np.unique((pairs.end - pairs.end.min()) // width, return_inverse=True)[1]
    rows = np.bincount(points)[:, None]
    logged = np.bincount(points * size + pairs.following, None, len(rows) * size).reshape(-1, size)
    foretold = np.stack([np.bincount(points, own) for own in sample.chances.T], axis=1)
    return {
        "epochs": (np.bincount(points, pairs.end) / rows[:, 0]).round(),
        "logged_shares": (logged / rows).round(4),
        "model_shares": (foretold / rows).round(4),
    }
