"""Ways in which arms may not have moved as the fitted Markov chain says, and a test of each.

Most tests split the pairs into groups that the model says are alike, and compare where each group
went with where the model expects it. Each says how large its misfit is, in points: hundredths of
a chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.checks.significance import Misfit, correlation_test, g_test, worst
from wcmdp.estimation.transitions import normalized

# The least correlation of an arm's residuals that matters: in all its pairs, and when acted on.
LEAST_CORRELATION = 0.01
LEAST_CORRELATION_WHEN_ACTED = 0.03
# The least that matters of the changes that are missing right after a change, as a share.
LEAST_MISSING_CHANGES = 0.25


class Labels(NamedTuple):
    states: Sequence[str]
    actions: Sequence[str]


def memory(sample: Sample, labels: Labels) -> Misfit:
    """Test whether the state or the action before last helps to predict the next state."""
    previous_state = np.roll(sample.pairs.state, 1)
    previous_action = np.roll(sample.pairs.action, 1)
    among = sample.continues
    by_state = _compare_groups(sample, labels, previous_state, "with the state before", among)
    by_action = _compare_groups(sample, labels, previous_action, "with the action before", among)
    return worst(by_state + by_action)


def drift(sample: Sample, labels: Labels) -> Misfit:
    """Test whether the early, the middle and the late third of the pairs differ."""
    end = sample.pairs.end
    if end.min() == end.max():
        return Misfit()
    # The last epoch stays apart from the others, even if it has most of the pairs.
    edges = np.minimum(np.quantile(end, [1 / 3, 2 / 3]), end.max() - 1)
    third = np.searchsorted(edges, end)
    return worst(_compare_groups(sample, labels, third, "between the thirds of the log"))


def gap_lengths(sample: Sample, labels: Labels) -> Misfit:
    """Test whether one chain suits the shortest pairs, and each half of the longer ones."""
    length = sample.pairs.length
    shortest = length.min()
    longer = length[length > shortest]
    if not len(longer):  # there is only one length to suit
        return Misfit(n_pairs=len(length))
    group = np.searchsorted([shortest, np.median(longer)], length)
    return worst(_compare_groups(sample, labels, group, "more between gaps than the fit expects"))


def copied_states(sample: Sample, labels: Labels) -> Misfit:
    """Test whether a change of state is too seldom followed by another, by a one-sided z-test."""
    pairs = sample.pairs
    n_pairs = int(sample.continues.sum())
    has_changed = pairs.state != pairs.next_state
    follows_a_change = sample.continues & np.roll(has_changed, 1)
    staying_chances = sample.predicted[np.arange(len(pairs.state)), pairs.state]
    change_chances = np.maximum(1 - staying_chances[follows_a_change], 0)  # for round-off

    standard_error = np.sqrt((change_chances * (1 - change_chances)).sum())
    if not standard_error:
        return Misfit(n_pairs=n_pairs)
    observed = has_changed[follows_a_change].sum()
    expected = change_chances.sum()
    p_value = ndtr((observed - expected) / standard_error)
    size = (1 - observed / expected) / LEAST_MISSING_CHANGES
    n_changes = len(change_chances)
    extent = (
        f"that happens in {observed / n_changes:.0%} of the cases, which is "
        f"{_points((expected - observed) / n_changes)} less than the fit expects"
    )
    return Misfit(float(p_value), float(size), n_pairs, extent)


def unlike_arms(sample: Sample, labels: Labels) -> Misfit:
    """Test whether an arm that beats the prediction once does so again.

    Arms may differ in where they go, in how much they stay, or only in how they respond to actions.
    """
    pairs = sample.pairs
    rows = np.arange(len(pairs.state))
    residuals = -sample.predicted  # [pair, next], what happened less what was predicted
    residuals[rows, pairs.next_state] += 1
    staying_residuals = residuals[rows, pairs.state][:, None]
    acted = pairs.action > 0

    def test(arm: Ints, of_arms: Floats, least: float, events: list[str]) -> Misfit:
        misfit, spreads = correlation_test(arm, of_arms, least)
        return misfit._replace(
            extent=f"an arm's chance of {events[spreads.argmax()]} is typically "
            f"{_points(spreads.max())} from what the fit expects"
        )

    going = [f"being {state!r} next" for state in labels.states]
    going_when_acted = [f"being {state!r} after an action" for state in labels.states]
    return worst(
        [
            test(pairs.arm, residuals, LEAST_CORRELATION, going),
            test(pairs.arm, staying_residuals, LEAST_CORRELATION, ["keeping its state"]),
            test(
                pairs.arm[acted], residuals[acted], LEAST_CORRELATION_WHEN_ACTED, going_when_acted
            ),
        ]
    )


def late_actions(sample: Sample, labels: Labels) -> Misfit:
    """Test whether an action tells more of the state before its row than of the one after it.

    An action may well depend on the state that it meets, so that state is held fixed.
    """
    n_states = sample.predicted.shape[1]
    pairs = sample.pairs.take(sample.continues)
    if len(pairs.action) and pairs.action.min() == pairs.action.max() > 0:
        return Misfit()  # an action in every row goes with the moves on both sides of it
    previous_state = np.roll(sample.pairs.state, 1)[sample.continues]
    strata, stratum = np.unique(pairs.kind * n_states + pairs.state, return_inverse=True)

    def frequencies(outcome: Ints) -> Floats:
        """Predict the outcome by its frequencies for the type and state, whatever the action."""
        counts = np.zeros((len(strata), n_states))
        np.add.at(counts, (stratum, outcome), 1)
        return np.asarray(normalized(counts)[stratum])

    backward, contrast = g_test(
        pairs.state, pairs.action, previous_state, frequencies(previous_state)
    )
    forward, _ = g_test(pairs.state, pairs.action, pairs.next_state, frequencies(pairs.next_state))
    if backward.size <= forward.size:
        return Misfit(n_pairs=backward.n_pairs)
    return backward._replace(
        extent=f"of the arms in {labels.states[contrast.state]!r}, the share that came from "
        f"{labels.states[contrast.outcome]!r} differs by {_points(contrast.difference)} with the "
        "action"
    )


def _compare_groups(
    sample: Sample, labels: Labels, group: Ints, how: str, among: Bools | bool = True
) -> list[Misfit]:
    """For each action, test whether a pair's group tells of its next state.

    `how` names the groups, at the end of the words on the misfit's extent.
    """
    pairs = sample.pairs
    misfits = []
    for action in np.unique(pairs.action):
        chosen = (pairs.action == action) & among
        state = pairs.state[chosen]
        next_state = pairs.next_state[chosen]
        misfit, contrast = g_test(state, group[chosen], next_state, sample.predicted[chosen])
        extent = (
            f"the chance of going from {labels.states[contrast.state]!r} to "
            f"{labels.states[contrast.outcome]!r} under {labels.actions[action]!r} differs by "
            f"{_points(contrast.difference)} {how}"
        )
        misfits.append(misfit._replace(extent=extent))
    return misfits


def _points(difference: float) -> str:
    """Write a difference of chances in hundredths, with two digits."""
    points = f"{float(f'{100 * difference:.2g}'):g}"
    return "1 point" if points == "1" else f"{points} points"
