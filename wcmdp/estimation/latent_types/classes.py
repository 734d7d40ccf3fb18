"""The classes of all recorded types, and what they say of each arm.

An arm's history only tells its memberships, the chances of the classes. So it is assigned the type
of its likeliest class, or `unsure` if those chances are nearer to the ones of an arm with no
history. A recorded type with one class has just one assigned type.
"""

from dataclasses import dataclass, replace

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.estimation.latent_types.mixture_em import (
    CHANCE_FLOOR,
    ArmPairs,
    first_chances_of,
    pack,
    pairs_by_type,
    transitions_of,
)
from wcmdp.estimation.likelihood import sequence_laws
from wcmdp.estimation.pairs import Paired, Pairs
from wcmdp.estimation.transitions import normalized
from wcmdp.model.evidence import Mixture


@dataclass(frozen=True)
class Classes:
    """The class axes are padded to the longest, with classes that have no arms."""

    counts: Ints  # [recorded type], its number of classes
    transitions: Floats  # [recorded type, class, action, state, next]
    first_chances: Floats  # [recorded type, class, state], of the class with that first state

    @classmethod
    def of(cls, mixtures: list[Floats]) -> "Classes":
        """Gather the packed mixture of each recorded type."""
        counts = np.array([len(mixture) for mixture in mixtures])
        padded = np.array([_padded(mixture, counts.max()) for mixture in mixtures])
        return cls(counts, transitions_of(padded), first_chances_of(padded))

    @property
    def shares(self) -> Floats:
        """[recorded type, class], which are also the memberships of an arm with no history."""
        return np.asarray(self.first_chances.sum(axis=-1))

    @property
    def recorded(self) -> Ints:
        """[assigned type], the recorded type that it is a part of."""
        has_unsure = self.counts > 1
        return np.arange(len(self.counts)).repeat(self.counts + has_unsure)

    def labels(self, recorded_labels: tuple[str, ...]) -> tuple[str, ...]:
        """Return the assigned types' labels, such as `north hidden 1` and `north unsure`."""
        labels = []
        for recorded, count in zip(recorded_labels or ("",), self.counts.tolist(), strict=True):
            suffixes = [""]
            if count > 1:
                suffixes = [f"hidden {number}" for number in range(1, count + 1)] + ["unsure"]
            labels += [f"{recorded} {suffix}".strip() for suffix in suffixes]
        return tuple(labels)

    def memberships(self, arms_by_type: list[ArmPairs]) -> Floats:
        """Return each arm's posterior chance of each class of its recorded type, [arm, class]."""
        n_arms = sum(map(len, arms_by_type))
        memberships = np.zeros((n_arms, self.transitions.shape[1]))
        for kind, of_type in enumerate(arms_by_type):
            if len(of_type):
                mixture = pack(self.transitions[kind], self.first_chances[kind])
                memberships[of_type.arms] = of_type.memberships(mixture).T
        return memberships

    def assign(self, kinds: Ints, memberships: Floats) -> Ints:
        """Return each arm's assigned type, from its recorded type and its memberships."""
        likeliest = memberships.argmax(axis=1)
        certainty = np.eye(memberships.shape[1])[likeliest]
        distance_to_certainty = ((memberships - certainty) ** 2).sum(axis=1)
        distance_to_no_history = ((memberships - self.shares[kinds]) ** 2).sum(axis=1)
        is_unsure = distance_to_no_history < distance_to_certainty

        # A recorded type's assigned types stand together: one for each class, and then `unsure`.
        n_classes = self.counts[kinds]
        offsets = np.where(is_unsure, n_classes, likeliest)
        offsets[n_classes == 1] = 0
        return np.asarray(np.searchsorted(self.recorded, kinds) + offsets)

    def predict(self, pairs: Pairs, paired: Paired) -> Floats:
        """Return the law of each pair's next state, [pair, next], from its arm's past alone.

        The classes' laws are mixed by the memberships that the arm's first state and its earlier
        pairs give. So the model is checked on pairs that have not informed those memberships.
        """
        laws = self._laws_by_class(pairs, paired.sequences.parts)
        log_chances = np.log(laws[np.arange(len(laws)), :, pairs.next_state] + CHANCE_FLOOR)

        # [pair, class]. Sum over all earlier pairs, and take off those of the earlier arms.
        log_odds = log_chances.cumsum(axis=0) - log_chances
        arms_first_pair = np.searchsorted(pairs.arm, pairs.arm)
        log_odds -= log_odds[arms_first_pair]
        first_state = paired.ends.first_state[pairs.arm]
        log_odds += np.log(self.first_chances[pairs.kind, :, first_state] + CHANCE_FLOOR)

        memberships = normalized(np.exp(log_odds - log_odds.max(axis=1, keepdims=True)))
        return np.asarray(np.einsum("pc,pcn->pn", memberships, laws))

    def _laws_by_class(self, pairs: Pairs, parts: Ints) -> Floats:
        """Return the law of each pair's next state under each class, [pair, class, next]."""
        laws = np.empty((len(pairs.arm), *self.first_chances.shape[1:]))
        for kind, by_class in enumerate(self.transitions):
            of_type = np.flatnonzero(pairs.kind == kind)
            for latent, transitions in enumerate(by_class):
                class_laws = sequence_laws(parts, transitions)
                laws[of_type, latent] = class_laws[pairs.sequence[of_type], pairs.state[of_type]]
        return laws


def assign_types(mixture: Mixture, paired: Paired, kinds: Ints, from_the_start: bool) -> Ints:
    """Return the assigned type of each arm of a later log. `kinds` is its recorded type.

    The classes' laws of the first state belong to the fit's first epoch. So they are used only if
    the log runs `from_the_start` of the fit.
    """
    if not from_the_start:
        not_known = np.full_like(paired.ends.first_state, -1)
        paired = replace(paired, ends=replace(paired.ends, first_state=not_known))
    classes = Classes(mixture.class_counts, mixture.class_transitions, mixture.first_chances)
    memberships = classes.memberships(pairs_by_type(paired, kinds, len(classes.counts)))
    return classes.assign(kinds, memberships)


def _padded(mixture: Floats, n_classes: int) -> Floats:
    """Pad a packed mixture with copies of its last class, which have no arms."""
    padded = mixture[np.minimum(np.arange(n_classes), len(mixture) - 1)]
    first_chances_of(padded)[len(mixture) :] = 0
    return np.asarray(padded)
