"""Match types, or states, that are equal or nearly so, by a hash of their numbers.

A state's *original* is the same state of the first type with the same hash. All seeds here are
fixed, so that a model's types are always matched in the same way.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from wcmdp.arm import Arm, runs, select
from wcmdp.arrays import Floats, Indices, Ints

TRIAL_TYPES = 500  # are hashed first, so that a model whose types all differ costs little
MAX_REFINEMENTS = 100  # of the classes of states; each looks one move further ahead

# Each number is mixed into a hash by a product with a large odd number, which spreads its bits
# upward, and by a shift, which folds the high bits back down.
_MULTIPLIER = 0x2545F4914F6CDD1D
_SHIFT = 29


def match_types(arm: Arm, bounds: Indices, dropped_bits: int, most_distinct: float) -> Ints | None:
    """Return each state's original [state], ignoring the last `dropped_bits` of every number.

    The result is None if more than the share `most_distinct` of a sample of the types is distinct.
    """
    sizes = type_sizes(bounds)
    trial = _trial_types(bounds)
    trial_arm = select(arm, runs(bounds[trial], bounds[trial + 1]))
    trial_hashes = _hash_types(trial_arm, sizes[trial], dropped_bits)
    if len(np.unique(trial_hashes)) > most_distinct * len(trial):
        return None

    hashes = _hash_types(arm, sizes, dropped_bits)
    _, first_of_group, group = np.unique(hashes, return_index=True, return_inverse=True)
    original_types = first_of_group[group]
    if not np.array_equal(sizes[original_types], sizes):  # the hashes have collided
        return None
    return runs(bounds[original_types], bounds[original_types + 1])


def match_states(arm: Arm, bounds: Indices, dropped_bits: int, most_distinct: float) -> Ints | None:
    """As `match_types`, but state by state, so that types may differ in the states that they have.

    A state's original is then the first with the same numbers, whose moves lead to states with the
    same originals. That is lumping, or bisimulation.
    """
    trial = _trial_types(bounds)
    if len(trial) < len(bounds) - 1:
        trial_arm = select(arm, runs(bounds[trial], bounds[trial + 1]))
        if _lump(trial_arm, dropped_bits, most_distinct) is None:
            return None
    return _lump(arm, dropped_bits, most_distinct)


def type_sizes(bounds: Indices) -> Ints:
    """Return each type's number of states."""
    return np.diff(bounds).astype(np.int64)


def cost_and_transition_rows(arm: Arm, sizes: Ints) -> Iterator[Floats]:
    """Yield rows [pair] that, with the rewards, tell types apart.

    There is one for each cost layer and resource. Each layer of the transitions is summed up in one
    more: the expectation of a random number that depends on the next state's index in its type.
    """
    yield from arm.costs.reshape(-1, arm.rewards.shape[1])
    random_numbers = np.random.default_rng(0).uniform(1, 2, sizes.max())
    by_state = random_numbers[_indices_within_type(sizes)]
    for layer in range(len(arm.starts)):
        yield arm.matrix(layer) @ by_state


def _trial_types(bounds: Indices) -> Ints:
    n_types = len(bounds) - 1
    drawn = np.random.default_rng(0).choice(n_types, min(TRIAL_TYPES, n_types), replace=False)
    return np.sort(drawn)


def _lump(arm: Arm, dropped_bits: int, most_distinct: float) -> Ints | None:
    """Class the states by their numbers, and split the classes until their moves agree too."""
    rng = np.random.default_rng(0)
    action_weights = rng.integers(2**62, size=arm.actions) | 1
    matrices = [arm.matrix(layer) for layer in range(len(arm.starts))]
    rows = [*arm.rewards, *arm.costs.reshape(-1, arm.rewards.shape[1])]
    pair_hashes = np.zeros(arm.rewards.shape[1], dtype=np.int64)
    n_classes = 0
    for _ in range(MAX_REFINEMENTS):
        pair_hashes = _mixed(pair_hashes, rows, dropped_bits)
        hashes = pair_hashes.reshape(arm.states, arm.actions) @ action_weights
        _, first_of_class, classes = np.unique(hashes, return_index=True, return_inverse=True)
        if len(first_of_class) > most_distinct * arm.states:
            return None
        if len(first_of_class) == n_classes:
            return first_of_class[classes]
        n_classes = len(first_of_class)
        by_state = rng.uniform(1, 2, n_classes)[classes]
        rows = [matrix @ by_state for matrix in matrices]
    return None


def _mixed(hashes: Ints, rows: Iterable[Floats], dropped_bits: int) -> Ints:
    """Return the hashes [pair] with these rows of numbers mixed in."""
    for row in rows:
        hashes = (hashes ^ _leading_bits(row, dropped_bits)) * _MULTIPLIER
        hashes ^= hashes >> _SHIFT
    return hashes


def _hash_types(arm: Arm, sizes: Ints, dropped_bits: int) -> Ints:
    """Return a hash [type] of each type's numbers. Its integer arithmetic wraps round exactly."""
    rows = chain(arm.rewards, cost_and_transition_rows(arm, sizes))
    pair_hashes = _mixed(np.zeros(arm.rewards.shape[1], dtype=np.int64), rows, dropped_bits)

    # A type's hash is a sum over its pairs, with a random odd weight for each place in the type.
    weights = np.random.default_rng(0).integers(2**62, size=(sizes.max(), arm.actions)) | 1
    pair_weights = weights[_indices_within_type(sizes)].ravel()
    first_pairs = (sizes.cumsum() - sizes) * arm.actions
    return np.add.reduceat(pair_hashes * pair_weights, first_pairs)


def _leading_bits(numbers: Floats, dropped_bits: int) -> Ints:
    """Return the bits of each float as an integer, without the last `dropped_bits`."""
    if dropped_bits:
        # A round number lies just where the kept bits change, so the least noise would part it
        # from its neighbours. An irrational factor moves it off that edge.
        numbers = numbers * np.pi
    without_minus_zero = numbers + 0.0
    return without_minus_zero.view(np.int64) >> dropped_bits


def _indices_within_type(sizes: Ints) -> Ints:
    """Return each state's index within its type."""
    first_states = sizes.cumsum() - sizes
    return np.arange(sizes.sum()) - np.repeat(first_states, sizes)
