"""Ways in which arms may not have moved as the fitted Markov chain says, and a test of each.

Most tests split the pairs into groups that the model says are alike, and compare where each group
went with where the model expects it.
"""

import numpy as np
from scipy.special import ndtr

from wcmdp.arrays import Bools, Ints
from wcmdp.estimation.checks.sample import Sample
from wcmdp.estimation.checks.significance import Misfit, correlation_test, g_test, worst
from wcmdp.estimation.transitions import normalized

# The least correlation of an arm's residuals that matters: in all its pairs, and when acted on.
LEAST_CORRELATION = 0.01
LEAST_CORRELATION_WHEN_ACTED = 0.03
# The least that matters of the changes that are missing right after a change, as a share.
LEAST_MISSING_CHANGES = 0.25


def memory(sample: Sample) -> Misfit:
    """Test whether the state or the action before last helps to predict the next state."""
    previous_state = np.roll(sample.pairs.state, 1)
    previous_action = np.roll(sample.pairs.action, 1)
    by_state = _compare_groups(sample, previous_state, among=sample.continues)
    by_action = _compare_groups(sample, previous_action, among=sample.continues)
    return worst(by_state + by_action)


def drift(sample: Sample) -> Misfit:
    """Test whether the early, the middle and the late third of the pairs differ."""
    end = sample.pairs.end
    third = np.searchsorted(np.quantile(end, [1 / 3, 2 / 3]), end)
    return worst(_compare_groups(sample, third))


def gap_lengths(sample: Sample) -> Misfit:
    """Test whether one chain suits the shortest pairs, and each half of the longer ones."""
    length = sample.pairs.length
    shortest = length.min()
    longer = length[length > shortest]
    edges = [shortest, np.median(longer)] if len(longer) else []
    return worst(_compare_groups(sample, np.searchsorted(edges, length)))


def copied_states(sample: Sample) -> Misfit:
    """Test whether a change of state is too seldom followed by another, by a one-sided z-test."""
    pairs = sample.pairs
    has_changed = pairs.state != pairs.next_state
    follows_a_change = sample.continues & np.roll(has_changed, 1)
    staying_chances = sample.predicted[np.arange(len(pairs.state)), pairs.state]
    change_chances = 1 - staying_chances[follows_a_change]

    standard_error = np.sqrt((change_chances * (1 - change_chances)).sum())
    if not standard_error:
        return Misfit()
    observed = has_changed[follows_a_change].sum()
    expected = change_chances.sum()
    p_value = ndtr((observed - expected) / standard_error)
    return Misfit(float(p_value), (1 - observed / expected) / LEAST_MISSING_CHANGES)


def unlike_arms(sample: Sample) -> Misfit:
    """Test whether an arm that beats the prediction once does so again.

    Arms may differ in where they go, in how much they stay, or only in how they respond to actions.
    """
    pairs = sample.pairs
    rows = np.arange(len(pairs.state))
    residuals = -sample.predicted  # [pair, next], what happened less what was predicted
    residuals[rows, pairs.next_state] += 1
    staying_residuals = residuals[rows, pairs.state][:, None]
    acted = pairs.action > 0
    return worst(
        [
            correlation_test(pairs.arm, residuals, LEAST_CORRELATION),
            correlation_test(pairs.arm, staying_residuals, LEAST_CORRELATION),
            correlation_test(pairs.arm[acted], residuals[acted], LEAST_CORRELATION_WHEN_ACTED),
        ]
    )


def late_actions(sample: Sample) -> Misfit:
    """Test whether an action tells more of the state before its row than of the one after it.

    An action may well depend on the state that it meets, so that state is held fixed.
    """
    n_states = sample.predicted.shape[1]
    pairs = sample.pairs.take(sample.continues)
    previous_state = np.roll(sample.pairs.state, 1)[sample.continues]
    strata, stratum = np.unique(pairs.kind * n_states + pairs.state, return_inverse=True)

    def dependence_on_action(outcome: Ints) -> Misfit:
        """Predict the outcome by its frequencies for the type and state, whatever the action."""
        counts = np.zeros((len(strata), n_states))
        np.add.at(counts, (stratum, outcome), 1)
        return g_test(pairs.state, pairs.action, outcome, normalized(counts)[stratum])

    backward = dependence_on_action(previous_state)
    forward = dependence_on_action(pairs.next_state)
    return backward if backward.size > forward.size else Misfit()


def _compare_groups(sample: Sample, group: Ints, among: Bools | bool = True) -> list[Misfit]:
    """For each action, test whether a pair's group tells of its next state."""
    pairs = sample.pairs
    misfits = []
    for action in np.unique(pairs.action):
        chosen = (pairs.action == action) & among
        state = pairs.state[chosen]
        next_state = pairs.next_state[chosen]
        misfits.append(g_test(state, group[chosen], next_state, sample.predicted[chosen]))
    return misfits
