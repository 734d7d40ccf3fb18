"""Run every check of a fit against its log, and say what to do about each misfit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wcmdp.estimation.checks import Check, misfit, of_reading
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.checks.significance import Misfit
from wcmdp.estimation.ends import Ends
from wcmdp.estimation.reading import Read

# A type with fewer pairs is fitted so closely that its residuals are not independent.
FEWEST_PAIRS = 60


class _MisfitTest(NamedTuple):
    name: str
    run: Callable[[Sample], Misfit]
    finding: str  # if it fails


def review(read: Read, sample: Sample) -> list[Check]:
    """Return the checks in the order in which to mend them, as one fault often fails several."""
    testable = _testable(sample, read.paired.ends)
    return [
        of_reading.pairs_used(read),
        of_reading.leavers(read),
        of_reading.absorbing_states(read),
        of_reading.whole_steps(read),
        *(_run(test, testable) for test in _misfit_tests(read.reading.recorded)),
    ]


def _testable(sample: Sample, ends: Ends) -> Sample:
    """Return the pairs that could have gone elsewhere, of the types that have enough of those."""
    pairs = sample.pairs
    could_move = ~ends.absorbing[pairs.state]
    pairs_by_type = np.bincount(pairs.kind[could_move], minlength=len(ends.last_counts))
    has_enough = pairs_by_type >= FEWEST_PAIRS
    return sample.take(could_move & has_enough[pairs.kind])


def _run(test: _MisfitTest, sample: Sample) -> Check:
    if not len(sample.predicted):
        return Check(test.name, True, "There are too few pairs to tell.")
    if test.run(sample).failed:
        return Check(test.name, False, test.finding)
    return Check(test.name, True, "No misfit was found.")


def _misfit_tests(recorded: str) -> list[_MisfitTest]:
    """Return the tests for a log that was read with this option of `estimate`."""
    if recorded == "after":
        late_actions = "An action goes with the change before its own; try without recorded=after."
    else:
        late_actions = (
            "An action goes with the change before its row more than with the one after it; if a "
            "row has the state after its action, give recorded=after."
        )
    return [
        _MisfitTest("late actions", misfit.late_actions, late_actions),
        _MisfitTest(
            "copied states",
            misfit.copied_states,
            "A change of state is too seldom followed by another, as if states were copied "
            "forward; empty the states that were not seen, and give gaps=rest.",
        ),
        _MisfitTest(
            "short and long gaps",
            misfit.gap_lengths,
            "Short and long gaps disagree, as they do when a row is made because the state "
            "changed; if there is a row at every change, give gaps=same, and else keep only the "
            "planned visits.",
        ),
        _MisfitTest(
            "arms alike",
            misfit.unlike_arms,
            "Arms of one type differ, so the effect of an action may be misjudged; give "
            "hidden_types=auto, or name a column of types that tells them apart.",
        ),
        _MisfitTest(
            "memory",
            misfit.memory,
            "The state or action before last helps to predict the next state; add what matters of "
            "the past to the states, or give hidden_types=auto.",
        ),
        _MisfitTest(
            "early and late epochs",
            misfit.drift,
            "Arms moved differently early and late in the log; fit only the epochs that are like "
            "the future.",
        ),
    ]
