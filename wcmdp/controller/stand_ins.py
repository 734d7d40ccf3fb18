"""A few classes of equal arms that stand in for a roster's, so that it is cheap to simulate.

A class has arms of one type whose weights, and whose weights for a unit of size, are alike. Its
stand-ins have the same total weight and the same total size as those. They are (Σw)² / Σw² in
number, rounded down, so that their weighted mean has at least the same variance. That also
makes the largest of them larger than the real ones. Both are on the safe side.

A roster with few distinct weights and sizes is its own stand-in.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.limits import ceiling
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.slices import pair_labels
from wcmdp.model.transforms.weighted import weighted

MOST_SPLITS = 5  # each adds a type to every solve
SMALL_ERROR = 0.002  # a class is not split for less: a share of the variance of all, in logarithms
NEARLY_ZERO = 1e-3  # of the mean, added to weights and sizes so that each has a logarithm
NEARNESS = 0.01  # how much it counts that a mixture is of near beliefs, beside having the right law


@dataclass(frozen=True)
class StandIns:
    """The arrays are [real arm]."""

    model: Model  # with a type for each class; its start and budgets are yet to be set
    n: int
    shifts: Ints  # from an arm's state in the original model to that in this one
    parts: Floats  # how many stand-ins it amounts to

    def counts(self, states: Ints, rng: np.random.Generator) -> Ints:
        """Return the stand-ins [state] for real arms in these states, by systematic rounding."""
        ends = np.bincount(states + self.shifts, self.parts, self.model.n_states).cumsum()
        is_whole = np.abs(ends - np.rint(ends)) < 1e-6  # as where a class ends, but for round-off
        whole_ends = np.where(is_whole, np.rint(ends), np.floor(ends + rng.random()))
        return np.diff(whole_ends.astype(np.int64), prepend=0)


def stand_ins_for(model: Model, types: Ints, weights: Floats, sizes: Floats) -> StandIns:
    """Return the stand-ins for arms with these types, weights and sizes [arm]."""
    if model.exact.any():  # an exact budget needs the very costs
        _, classes = np.unique(
            np.column_stack([types, weights, sizes]), axis=0, return_inverse=True
        )
    else:
        classes = _classes(types, weights, sizes)
    _, members, classes = np.unique(classes.ravel(), return_index=True, return_inverse=True)
    has_weight = np.bincount(classes, weights) > 0
    masses = np.where(has_weight[classes], weights, 1.0)
    class_masses = np.bincount(classes, masses)
    numbers = ceiling(class_masses**2 / np.bincount(classes, masses**2)).astype(np.int64)

    def spread_over_stand_ins(values: Floats) -> Floats:
        return np.asarray((np.bincount(classes, values) / numbers).repeat(numbers))

    their_weights = spread_over_stand_ins(weights)
    their_sizes = spread_over_stand_ins(sizes)
    their_types = types[members].repeat(numbers)
    first_states = (model.slices.firsts if model.types else np.array([0]))[their_types]
    cheap = weighted(model, first_states, their_weights, their_sizes)
    shifts = (cheap.states - first_states)[numbers.cumsum() - 1]  # [class]
    return StandIns(
        model=_with_beliefs(cheap.model, model, their_types, their_weights, their_sizes),
        n=int(numbers.sum()),
        shifts=shifts[classes],
        parts=masses * (numbers / class_masses)[classes],
    )


def _with_beliefs(cheap: Model, model: Model, types: Ints, weights: Floats, sizes: Floats) -> Model:
    """Give the stand-ins' model its true states, if the original has such, to be judged on."""
    if not model.beliefs or cheap.beliefs:
        return cheap
    true_model = model.beliefs.model
    true = weighted(true_model, types * len(model.beliefs.states), weights, sizes)
    initial = true_model.initial[true.origin]  # which gives the beliefs about arms never seen
    states = pair_labels(true.model.types, model.beliefs.states)
    true_model = replace_unchecked(true.model, initial=initial, states=states)
    return replace_unchecked(cheap, beliefs=replace(model.beliefs, model=true_model))


def as_own_states(model: Model, wider: Model, laws: sparse.csr_array) -> sparse.csr_array:
    """Return, for each state of the `wider` model, a mixture of the model's own with the same law.

    The wider one has added states for uncertain arms, and `laws` is [its state, true state]. The
    nearest belief alone would shift all arms that share a law the same way.
    """
    from scipy.optimize import nnls  # it is slow to load, and few calls need it

    beliefs = model.beliefs
    if not beliefs:
        return laws
    n_true_states = len(beliefs.states)
    place_of = {label: place for place, label in enumerate(model.states)}
    mixtures = sparse.lil_array((wider.n_states, model.n_states))
    for state, label in enumerate(wider.states):
        if label in place_of:
            mixtures[state, place_of[label]] = 1.0
            continue
        entries = slice(laws.indptr[state], laws.indptr[state + 1])
        kinds, true_states = np.divmod(laws.indices[entries], n_true_states)
        law = np.bincount(true_states, laws.data[entries], n_true_states)
        candidates = beliefs.chances[kinds[0]]  # [belief, true state]
        distances = ((candidates - law) ** 2).sum(axis=1)
        shares, _ = nnls(np.vstack([candidates.T, NEARNESS * distances]), np.append(law, 0.0))
        used = np.flatnonzero(shares)
        mixtures[state, kinds[0] * beliefs.size + used] = shares[used] / shares.sum()
    return sparse.csr_array(mixtures)


class _Feature(NamedTuple):
    """Something that a class's arms should have in common. The arrays are [arm]."""

    values: Floats
    importances: Floats


def _classes(types: Ints, weights: Floats, sizes: Floats) -> Ints:
    """Return each arm's class. Starting from the types, the least uniform one is split in two."""
    weights = weights / weights.mean() + NEARLY_ZERO
    sizes = sizes / sizes.mean() + NEARLY_ZERO
    effective_n = weights.sum() ** 2 / (weights**2).sum()
    features = [
        # The plan goes for the best buys.
        _Feature(np.log(weights / sizes), (weights + sizes) / (weights + sizes).sum()),
        # Unequal weights also skew the mean, by an amount that falls as 1/√N.
        _Feature(np.log(weights), weights**2 / (weights**2).sum() / np.sqrt(effective_n)),
    ]
    _, classes = np.unique(types, return_inverse=True)
    for _ in range(MOST_SPLITS):
        error, moved = max(
            (_best_split(classes, feature) for feature in features), key=lambda split: split[0]
        )
        if error < SMALL_ERROR:
            break
        classes[moved] = classes.max() + 1
    return classes


def _best_split(classes: Ints, feature: _Feature) -> tuple[float, Bools]:
    """Return the largest squared error of any class, and those of its arms above its mean."""
    values, importances = feature
    means = np.bincount(classes, importances * values) / np.bincount(classes, importances)
    deviations = values - means[classes]
    errors = np.bincount(classes, importances * deviations**2)
    return float(errors.max()), (classes == errors.argmax()) & (deviations > 0)
