"""Find the classes within each recorded type, assign the arms, and draw from the posterior.

Each class's rows are shrunk to those of its recorded type. An assigned type holds arms of several
classes, so its row for a state *blends* the classes' rows: each class weighs its share of that
type's arms, times the share of its time that it spends in that state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.latent_types.bootstrap import draw_mixtures
from wcmdp.estimation.latent_types.classes import Classes
from wcmdp.estimation.latent_types.mixture_em import ArmPairs, pack, pairs_by_type, transitions_of
from wcmdp.estimation.latent_types.search import ClassFit, fit_classes
from wcmdp.estimation.pairs import Paired
from wcmdp.estimation.posterior import Posterior
from wcmdp.estimation.stored_draws import DIGITS, MOST_DRAWS, number_of_draws
from wcmdp.estimation.transitions import normalized
from wcmdp.estimation.unseen import with_stand_ins, with_untried_tied
from wcmdp.model.evidence import Mixture, last_assigned_types
from wcmdp.support.stages import stage

FEWEST_ARMS = 20  # a recorded type with fewer is not split, as it could hardly show its classes
# To limit the time, classes are sought and drawn on a sample of arms. The recorded types share the
# first number equally, but each may have the second.
SAMPLE_OF_ALL = 20_000
SAMPLE_OF_A_TYPE = 2000
MOST_REFITS = 4 * MOST_DRAWS  # over all recorded types that are split, unless the fewest need more
# The weight of the recorded type's row in each class's, in observations.
DEFAULT_WEIGHT = 1.0
LEAST_WEIGHT = 1e-3  # so that with prior=0 a row that a class never visits still has a law
LEAST_DRAWN_WEIGHT = 1  # as in any draw, a row gets at least one observation's worth of prior
# The weight of a fallback for the classes' shares, which tells only where there are no arms.
FALLBACK_WEIGHT = 1e-6


class LoggedArms(NamedTuple):
    """The arms of the log. Each array is [arm]."""

    kind: Ints  # the recorded type
    is_present: Bools  # whether the model starts with it
    start_state: Ints  # its state at that start, or −1 if that is not known


class RecordedFit(NamedTuple):
    """The fit without hidden types."""

    transitions: Floats  # [recorded type, action, state, next]
    weight: float | None  # of the prior, if it was given
    stand_in: Ints  # [action, state], the action whose row each one got

    @property
    def class_weight(self) -> float:
        """The weight of these rows in each class's."""
        return DEFAULT_WEIGHT if self.weight is None else max(self.weight, LEAST_WEIGHT)


class FoundClasses(NamedTuple):
    classes: Classes
    fits: dict[int, ClassFit]  # of each recorded type that is split
    arms_by_type: list[ArmPairs]


@dataclass(frozen=True)
class LatentTypes:
    """A fit with hidden types. Of these, a model keeps only the mixture, which names no arm."""

    classes: Classes
    memberships: Floats  # [arm, class]
    assigned: Ints  # [arm], its assigned type
    occupancy: Floats  # [recorded type, class, state], the share of the class's time in the state
    mixture: Mixture


def find_classes(
    paired: Paired,
    kinds: Ints,
    recorded_fit: RecordedFit,
    n_classes: Sequence[int | None],
    sample_size: int,
    rng: np.random.Generator,
) -> FoundClasses | None:
    """Fit so many classes in each recorded type, or for None as many as BIC picks.

    `kinds` is each arm's recorded type. The classes are sought on `sample_size` arms of each.
    Return None if no recorded type has several classes.
    """
    n_recorded, _, n_states, _ = recorded_fit.transitions.shape
    n_arms = np.bincount(kinds[kinds >= 0], minlength=n_recorded)
    large_types = np.flatnonzero(n_arms >= FEWEST_ARMS)
    if not len(large_types):
        return None

    # Each recorded type starts as one class, and a large one may split.
    arms_by_type = pairs_by_type(paired, kinds, n_recorded)
    uniform = np.full(n_states, 1 / n_states)
    mixtures = [pack(transitions, uniform)[None] for transitions in recorded_fit.transitions]
    fits: dict[int, ClassFit] = {}
    for number, kind in enumerate(large_types.tolist(), start=1):
        pseudo_counts = pack(recorded_fit.class_weight * recorded_fit.transitions[kind], uniform)
        with stage(f"type {number:,} of {len(large_types):,}"):
            fit = fit_classes(arms_by_type[kind], pseudo_counts, n_classes[kind], sample_size, rng)
        if fit is not None:
            fits[kind] = fit
            mixtures[kind] = fit.mixture
    if not fits:
        return None

    classes = Classes.of(mixtures)
    # A row that no arm showed is still its recorded type's. Beside a class's own row of rest, that
    # would look like an effect.
    transitions = with_stand_ins(classes.transitions, recorded_fit.stand_in)
    return FoundClasses(replace(classes, transitions=transitions), fits, arms_by_type)


def fit_latent_types(
    paired: Paired,
    arms: LoggedArms,
    recorded_fit: RecordedFit,
    recorded_posterior: Posterior,
    n_classes: int | None,
    seed: int,
) -> LatentTypes | None:
    """Return None if no recorded type has several classes. By default BIC picks `n_classes`."""
    rng = np.random.default_rng(seed)
    n_recorded = len(recorded_fit.transitions)
    sample_size = max(SAMPLE_OF_A_TYPE, SAMPLE_OF_ALL // n_recorded)
    by_type = [n_classes] * n_recorded
    found = find_classes(paired, arms.kind, recorded_fit, by_type, sample_size, rng)
    if found is None:
        return None

    classes, fits, arms_by_type = found
    memberships = classes.memberships(arms_by_type)
    assigned = classes.assign(arms.kind, memberships)
    occupancy = _occupancy(classes, fits, memberships)
    composition = _composition(classes, assigned, memberships)
    blend = normalized(composition[:, None] * occupancy[classes.recorded].swapaxes(1, 2))

    weight = recorded_fit.class_weight
    drawn_transitions, drawn_mixtures = _draw(classes, fits, recorded_posterior, weight, rng)
    drawn_transitions = with_untried_tied(drawn_transitions, recorded_fit.stand_in)
    drawn_arms = _arms_by_class(classes, fits, drawn_mixtures, arms, assigned)
    mixture = Mixture(
        class_counts=classes.counts,
        recorded=classes.recorded,
        first_chances=classes.first_chances,
        class_transitions=classes.transitions,
        blend=blend,
        drawn_transitions=drawn_transitions.round(DIGITS),
        drawn_memberships=_class_chances(drawn_arms, composition).round(DIGITS),
    )
    return LatentTypes(classes, memberships, assigned, occupancy, mixture)


def _occupancy(classes: Classes, fits: dict[int, ClassFit], memberships: Floats) -> Floats:
    """Return the share of each class's moves that begin in each state, [recorded, class, state]."""
    visits = np.ones(classes.first_chances.shape)  # one for each state, so that no share is zero
    for kind, fit in fits.items():
        n_classes = len(fit.mixture)
        weights = memberships[fit.arms.arms, :n_classes].T
        (counts,) = fit.arms.expected_counts(fit.mixture[None], weights[None])
        visits[kind, :n_classes] += transitions_of(counts).sum(axis=(1, 3))
    return normalized(visits)


def _composition(classes: Classes, assigned: Ints, memberships: Floats) -> Floats:
    """Return each class's weight among the arms of each assigned type, [assigned type, class]."""
    composition = classes.shares[classes.recorded] * FALLBACK_WEIGHT
    np.add.at(composition, assigned, memberships)
    # `unsure` is also the type of every new arm, so it has the shares of the whole recorded type.
    composition[last_assigned_types(classes.recorded, len(classes.counts))] = classes.shares
    return np.asarray(composition)


def _draw(
    classes: Classes,
    fits: dict[int, ClassFit],
    recorded_posterior: Posterior,
    weight: float,
    rng: np.random.Generator,
) -> tuple[Floats, dict[int, Floats]]:
    """Draw the recorded types' transitions, and around those the classes of each that is split.

    Returns:
        The transitions [draw, recorded type, class, action, state, next], and for each recorded
        type that is split its packed mixtures, [draw, class, row, state].
    """
    _, most_classes, n_states = classes.first_chances.shape
    n_draws = number_of_draws(classes.transitions.size, affordable=MOST_REFITS // len(fits))
    centres = np.array([recorded_posterior.draw_transitions(rng) for _ in range(n_draws)])
    uniform = np.full((n_draws, n_states), 1 / n_states)

    transitions = np.repeat(centres[:, :, None], most_classes, axis=2)
    mixtures = {}
    for number, (kind, fit) in enumerate(fits.items(), start=1):
        pseudo_counts = pack(max(weight, LEAST_DRAWN_WEIGHT) * centres[:, kind], uniform)
        with stage(f"type {number:,} of {len(fits):,}"):
            mixtures[kind] = draw_mixtures(fit, pseudo_counts, rng)
        transitions[:, kind, : len(fit.mixture)] = transitions_of(mixtures[kind])
    return transitions, mixtures


def _arms_by_class(
    classes: Classes,
    fits: dict[int, ClassFit],
    drawn_mixtures: dict[int, Floats],
    arms: LoggedArms,
    assigned: Ints,
) -> Floats:
    """Return how many of the model's first arms are expected to be of each class, in each draw.

    The result is [draw, assigned type, state or unseen, class]. Arms keep their assigned types, but
    their memberships are those of the draw. It is zero for a recorded type that is not split.
    """
    _, most_classes, n_states = classes.first_chances.shape
    n_draws = len(next(iter(drawn_mixtures.values())))
    # A group is an assigned type with a state at the start. The state −1 comes last.
    group_shape = (len(classes.recorded), n_states + 1)
    n_groups = int(np.prod(group_shape))
    group_of_arm = np.ravel_multi_index((assigned, arms.start_state), group_shape, mode="wrap")

    expected = np.zeros((n_draws, n_groups, most_classes))
    for kind, fit in fits.items():
        is_present = arms.is_present[fit.arms.arms]
        groups = group_of_arm[fit.arms.arms][is_present]
        for draw, mixture in enumerate(drawn_mixtures[kind]):
            for latent, chances in enumerate(fit.arms.memberships(mixture)):
                expected[draw, :, latent] += np.bincount(groups, chances[is_present], n_groups)
    return expected.reshape(n_draws, *group_shape, most_classes)


def _class_chances(arms_by_class: Floats, composition: Floats) -> Floats:
    """Turn the numbers of `_arms_by_class` into chances of the classes.

    A state without arms gets those of its whole type, and a type without arms its composition.
    """
    of_type = normalized(arms_by_class.sum(axis=2) + FALLBACK_WEIGHT * normalized(composition))
    return normalized(arms_by_class + FALLBACK_WEIGHT * of_type[:, :, None])
