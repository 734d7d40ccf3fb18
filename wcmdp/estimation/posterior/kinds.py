"""The posterior of a fitted model's transitions. It has one interface, and three kinds.

    CountsPosterior     all pairs were one epoch long, so it is drawn from the counts
    RefitsPosterior     the log had gaps, so the fit stored the draws of a bootstrap
    MixturePosterior    the fit found hidden types, and stored draws of their classes

Stored draws are rounded, so their rows are normalized again when they are used. In each kind, an
action that nobody took is drawn last, around the others, as `estimation/unseen.py` has it.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.estimation.counts.shrinkage import DirichletRows, fit_counts, rows_by_action
from wcmdp.estimation.transitions import normalized, with_absorbing
from wcmdp.estimation.unseen import stand_ins, with_stand_ins, with_untried_drawn
from wcmdp.model.evidence import Evidence, Mixture


class Posterior(Protocol):
    def draw_transitions(self, rng: np.random.Generator) -> Floats:
        """Draw the transitions of the fitted model's types, [type, action, state, next]."""
        ...


@lru_cache(maxsize=8)  # each replica asks, and the posterior of a prior's weight is slow to find
def posterior_of(evidence: Evidence) -> Posterior:
    if evidence.mixture is not None:
        return MixturePosterior(evidence.mixture, stand_ins_of(evidence))
    if evidence.refits is not None:
        return RefitsPosterior(evidence.refits, stand_ins_of(evidence))
    return counts_posterior(evidence)


def counts_posterior(evidence: Evidence) -> Posterior:
    """Return the posterior of a log without gaps or hidden types. It is not cached."""
    rows = rows_by_action(evidence.counts, evidence.prior_transitions)
    return CountsPosterior(rows, evidence.prior, evidence.absorbing, stand_ins_of(evidence))


def fitted_transitions(evidence: Evidence) -> Floats:
    """Return what a fit of such a log gives, [type, action, state, next]."""
    transitions, _ = fit_counts(evidence.counts, evidence.prior_transitions, evidence.prior)
    return with_absorbing(transitions, evidence.absorbing)


def stand_ins_of(evidence: Evidence) -> Ints:
    """Return the action whose row each one got in the fit, [action, state]."""
    # An earlier release's observations may be zero for a row that has counts.
    observations = np.maximum(evidence.observations, evidence.counts.sum(axis=-1))
    stand_in = stand_ins(observations.sum(axis=0), evidence.prior_transitions)
    if evidence.mixture is None:
        return stand_in
    # A model with hidden types does not keep its template. A row that the template gave shows by
    # differing from its stand-in's.
    fitted = evidence.mixture.class_transitions
    is_own = (with_stand_ins(fitted, stand_in) != fitted).any(axis=(0, 1, 4))
    return np.where(is_own, np.arange(len(stand_in))[:, None], stand_in)


@dataclass(frozen=True, eq=False)
class CountsPosterior:
    """The hierarchical Dirichlet posterior of `counts/shrinkage.py`."""

    action_rows: list[DirichletRows]
    weight: float | None  # of the prior; None if it is drawn too
    absorbing: Bools  # [state]
    stand_in: Ints  # [action, state]

    def draw_transitions(self, rng: np.random.Generator) -> Floats:
        by_action = [rows.draw(self.weight, rng) for rows in self.action_rows]
        drawn = with_untried_drawn(np.stack(by_action, axis=1), self.stand_in, rng)
        return with_absorbing(drawn, self.absorbing)


@dataclass(frozen=True, eq=False)
class RefitsPosterior:
    """The draws that `panel_em.py` made, each as likely as another."""

    refits: Floats  # [draw, type, action, state, next]
    stand_in: Ints  # [action, state]

    def draw_transitions(self, rng: np.random.Generator) -> Floats:
        draw = rng.integers(len(self.refits))
        return with_untried_drawn(normalized(self.refits[draw]), self.stand_in, rng)


class DrawnClasses(NamedTuple):
    transitions: Floats  # [recorded type, class, action, state, next]
    memberships: Floats  # [assigned type, state or unseen, class], of an arm that starts there


@dataclass(frozen=True, eq=False)
class MixturePosterior:
    """The draws that `latent_types/` made, each as likely as another."""

    mixture: Mixture
    stand_in: Ints  # [action, state]

    def draw_transitions(self, rng: np.random.Generator) -> Floats:
        class_transitions = self.draw_classes(rng).transitions
        return blended(class_transitions[self.mixture.recorded], self.mixture.blend)

    def draw_classes(self, rng: np.random.Generator) -> DrawnClasses:
        """Draw the classes themselves, and the chances that the model's arms are of each."""
        draw = rng.integers(len(self.mixture.drawn_transitions))
        transitions = normalized(self.mixture.drawn_transitions[draw])
        return DrawnClasses(
            transitions=with_untried_drawn(transitions, self.stand_in, rng),
            memberships=normalized(self.mixture.drawn_memberships[draw]),
        )


def blended(class_transitions: Floats, blend: Floats) -> Floats:
    """Return each assigned type's transitions, as a weighted mean of its classes' rows.

    `class_transitions` is [type, class, action, state, next], and `blend` is [type, state, class].
    """
    return normalized(np.einsum("tcasn,tsc->tasn", class_transitions, blend))
