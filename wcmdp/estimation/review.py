"""Run every check of a fit against its log, and say what to do about each misfit."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import CheckWarning
from wcmdp.estimation.checks import Check, blind_spots, misfit, of_reading
from wcmdp.estimation.checks.ruled_out import ruled_out_moves
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.checks.significance import Misfit
from wcmdp.estimation.reading import Read
from wcmdp.support.warning import warn

# A type with fewer pairs is fitted so closely that its residuals are not independent.
FEWEST_PAIRS = 60
# A test that had fewer to go on could have found next to nothing, so it counts as not run.
FEWEST_TESTED = 20
# In a log without times, the share of an arm's rows that may begin elsewhere than the last ended.
MOST_BROKEN_LINKS = 0.1


class Review(NamedTuple):
    checks: list[Check]  # in the order in which to mend them, as one fault often fails several
    cannot_tell: tuple[str, ...]  # a sentence on each blind spot of the log

    @property
    def doubts(self) -> tuple[str, ...]:
        """The findings of the checks that failed."""
        return tuple(check.finding for check in self.checks if check.passed is False)

    @property
    def remarks(self) -> list[str]:
        """Sentences on what was left unchecked."""
        names = [check.check for check in self.checks if check.passed is None]
        if not names:
            return []
        return [f"These checks could not run on this log: {'; '.join(names)}.", *self.cannot_tell]

    def warn(self, read: Read) -> None:
        """Warn of each failed check and each blind spot."""
        # Rows of from and to without arms are a shape that one chooses, and no fault of the log.
        has_arms = bool(read.panel.columns["arm"]) or not read.panel.rows.is_from_to
        for sentence in self.doubts + (self.cannot_tell if has_arms else ()):
            warn(sentence, CheckWarning)


class _MisfitTest(NamedTuple):
    name: str
    run: Callable[[Sample, misfit.Labels], Misfit]
    fault: str  # what a failure shows
    advice: str
    needs: str  # the pairs without which it cannot run
    needs_time: bool = True  # whether it goes by the order of an arm's pairs


_FOLLOWING_PAIRS = "pairs that follow another of their arm"
_LATE_ACTIONS = _MisfitTest(
    "late actions",
    misfit.late_actions,
    "An action goes with the change before its row more than with the one after it",
    "if a row has the state after its action, give recorded=after",
    f"{_FOLLOWING_PAIRS}, with an action and without",
)
_LATE_ACTIONS_IF_RECORDED_AFTER = _LATE_ACTIONS._replace(
    fault="An action goes with the change before its own", advice="try without recorded=after"
)
_COPIED_STATES = _MisfitTest(
    "copied states",
    misfit.copied_states,
    "A change of state is too seldom followed by another, as if states were copied forward",
    "empty the states that were not seen, and give gaps=rest",
    _FOLLOWING_PAIRS,
)
_GAP_LENGTHS = _MisfitTest(
    "short and long gaps",
    misfit.gap_lengths,
    "Short and long gaps disagree, as they do when a row is made because the state changed",
    "if there is a row at every change, give gaps=same, and else keep only the planned visits",
    "pairs from each state",
    needs_time=False,
)
_UNLIKE_ARMS = _MisfitTest(
    "arms alike",
    misfit.unlike_arms,
    "Arms of one type differ, so the effect of an action may be misjudged",
    "give hidden_types=auto, or name a column of types that tells them apart",
    _FOLLOWING_PAIRS,
    needs_time=False,
)
_MEMORY = _MisfitTest(
    "memory",
    misfit.memory,
    "The state or action before last helps to predict the next state",
    "add what matters of the past to the states, or give hidden_types=auto",
    _FOLLOWING_PAIRS,
)
_DRIFT = _MisfitTest(
    "early and late epochs",
    misfit.drift,
    "Arms moved differently early and late in the log",
    "fit only the epochs that are like the future, with window=",
    "pairs at different times",
)


def review(read: Read, sample: Sample, template: Floats | None) -> Review:
    """Check a fit, whose predictions are in `sample`. `template` has the template's transitions."""
    could_move = ~read.paired.ends.absorbing[sample.pairs.state]
    if not could_move.all():
        sample = sample.take(could_move)
    alike_gaps = blind_spots.gaps_all_alike(sample.pairs)
    seldom_seen = blind_spots.arms_seen_too_seldom(sample.pairs)

    has_time = read.panel.is_timed or _rows_link_up(sample)
    testable = _of_large_types(sample)
    labels = misfit.Labels(read.panel.states, read.panel.actions)

    def run(test: _MisfitTest, blind_spot: str | None = None) -> Check:
        if test.needs_time and not has_time:
            return _not_run(test, "the log has no times, and its rows are not in order")
        check = _run(test, testable, labels)
        if blind_spot and check.passed is not False:
            return Check(test.name, None, blind_spot)
        return check

    if read.reading.seen_when_acted:
        late_actions = Check(_LATE_ACTIONS.name, True, "An action shows the state before it.")
    elif read.reading.recorded == "after":
        late_actions = run(_LATE_ACTIONS_IF_RECORDED_AFTER)
    else:
        late_actions = run(_LATE_ACTIONS)
    checks = [
        of_reading.pairs_used(read),
        of_reading.leavers(read),
        of_reading.absorbing_states(read),
        of_reading.whole_steps(read),
        late_actions,
        ruled_out_moves(read, template),
        run(_COPIED_STATES),
        run(_GAP_LENGTHS, alike_gaps),
        run(_UNLIKE_ARMS, seldom_seen),
        run(_MEMORY),
        run(_DRIFT),
    ]
    findings = [check.finding for check in checks]
    return Review(checks, tuple(text for text in findings if text in (alike_gaps, seldom_seen)))


def _rows_link_up(sample: Sample) -> bool:
    """Tell whether each arm's pairs mostly begin in the state in which the one before ended."""
    pairs = sample.pairs
    is_broken = sample.continues & (pairs.state != np.roll(pairs.next_state, 1))
    return bool(is_broken.sum() <= MOST_BROKEN_LINKS * sample.continues.sum())


def _of_large_types(sample: Sample) -> Sample:
    kind = sample.pairs.kind
    has_enough = np.bincount(kind) >= FEWEST_PAIRS
    return sample if has_enough.all() else sample.take(has_enough[kind])


def _run(test: _MisfitTest, sample: Sample, labels: misfit.Labels) -> Check:
    if not len(sample.predicted):
        return _not_run(test, f"no type has {FEWEST_PAIRS} pairs")
    result = test.run(sample, labels)
    if result.failed:
        return Check(test.name, False, f"{test.fault}: {result.extent}; {test.advice}.")
    if result.n_pairs < FEWEST_TESTED:
        return _not_run(test, f"the log has too few {test.needs}")
    return Check(test.name, True, "No misfit was found.")


def _not_run(test: _MisfitTest, reason: str) -> Check:
    return Check(test.name, None, f"This check could not run, as {reason}.")
