"""Actions that nobody logged: a move that the template rules out at rest was that action.

Without gaps, such moves are simply counted under the action.

A gap hides whether and when the action was taken. An arm that is good at both its ends may have
worn out and been replaced, so to mark only the pairs that the template rules out would understate
the wear. Instead, an epoch without a logged action has the law

    M(s, ·)  =  (1 − q(s)) · P[rest](s, ·)  +  q(s) · P[action](s, ·),

where q(s) is the chance of the unlogged action. The log is fitted and checked with M in the place
of rest. Then M is *split*: its moves that the template rules out go to the action, and the others
stay with rest. The same is done to each draw.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.checks.ruled_out import ruled_out_pairs
from wcmdp.estimation.pairs import Paired, Pairs, with_moves_marked
from wcmdp.estimation.reading import Read
from wcmdp.estimation.result import Estimate
from wcmdp.estimation.stored_draws import DIGITS
from wcmdp.estimation.transitions import given_actions, normalized, normalized_or, open_to_any_move
from wcmdp.estimation.unseen import stand_ins, with_stand_ins, with_untried_tied
from wcmdp.files.template import Template
from wcmdp.model.evidence import record_to_mapping
from wcmdp.support.spelling import as_label, listing

# The range of the first guess at q. A chance of 0 or 1 would rule out the other moves.
LEAST_CHANCE = 0.001
MOST_CHANCE = 0.9
# A state's unlogged moves must be worth so many observations, or they are only what EM leaves over.
FEWEST_OBSERVATIONS = 0.5


class ToFit(NamedTuple):
    """A log and a template's transitions, as they are to be fitted and checked."""

    read: Read
    template: Floats | None
    remarks: tuple[str, ...] = ()
    in_gaps: "Unlogged | None" = None  # if the fit is of M, and must then be split


@dataclass(frozen=True)
class Unlogged:
    """An action that a log leaves out."""

    action: int
    label: str
    template: Floats  # [type or 1, action, state, next]

    @classmethod
    def of(cls, name: object, template: Template | None) -> "Unlogged":
        """Check the argument `unlogged`."""
        label = as_label(name)
        rows = template.transitions if template else None
        if template is None or rows is None or not rows[:, 0].any():
            raise ModelError(
                "unlogged needs a template with the transitions at rest, whose zeros say which "
                "moves an arm cannot make by itself"
            )
        actions = template.model.actions
        if label not in actions[1:]:
            raise ModelError(
                f"unlogged is {label!r}; the actions besides rest are {listing(actions[1:])}"
            )
        if rows[:, 0].all():
            raise ModelError("unlogged needs a template that rules out some move at rest, by a 0")
        return cls(actions.index(label), label, rows)

    @property
    def is_ruled_out(self) -> Bools:
        """[type or 1, state, next], at rest."""
        return np.asarray(self.template[:, 0] == 0)

    def to_fit(self, read: Read) -> ToFit:
        paired = read.paired
        pairs = paired.pairs
        may_have_rested = (pairs.action == 0) | (pairs.length > 1)
        is_ruled_out = ruled_out_pairs(paired, open_to_any_move(self.template))
        unexplained = pairs.take(is_ruled_out & may_have_rested)
        remark = (
            f"Moves that the template rules out at rest, and that were read as {self.label!r}: "
            f"{unexplained.times.sum():,}."
        )
        if len(unexplained.arm) and (pairs.length > 1).any():
            return ToFit(read, self._template_as_logged(pairs, unexplained), (remark,), self)
        return ToFit(replace(read, paired=self.marked(paired)), self.template, (remark,))

    def marked(self, paired: Paired) -> Paired:
        """Count under the action each pair of one epoch at rest that the template rules out."""
        return with_moves_marked(paired, self.is_ruled_out, self.action)

    def _template_as_logged(self, pairs: Pairs, unexplained: Pairs) -> Floats:
        """Return the template with a first guess at M in the place of rest."""
        n_actions, n_states, _ = self.template.shape[1:]
        n_epochs = np.bincount(pairs.state, pairs.length, n_states)
        chances = np.bincount(unexplained.state, minlength=n_states) / np.maximum(n_epochs, 1)
        chances = chances.clip(LEAST_CHANCE, MOST_CHANCE)[:, None]

        destinations = self.template[:, self.action]
        if not given_actions(self.template, n_actions)[self.action]:
            destinations = np.isin(np.arange(n_states), unexplained.next_state).astype(float)
        unlogged_moves = normalized(destinations * self.is_ruled_out)
        template = self.template.copy()
        template[:, 0] = normalized((1 - chances) * template[:, 0] + chances * unlogged_moves)
        return template

    def split_of(self, fit: Estimate) -> "Split":
        """Return how to split a fit that has M in the place of rest."""
        assert fit.record.findings.observations is not None  # as in any fit with gaps
        observations = np.array(fit.record.findings.observations)
        unlogged = observations[:, 0] * (fit.transitions[:, 0] * self.is_ruled_out).sum(axis=-1)
        unlogged *= unlogged.sum(axis=0) >= FEWEST_OBSERVATIONS

        # The action's own row stands for its logged moves, and for its prior if it has a centre.
        has_centre = self.template[:, self.action].any() | observations[:, self.action].any(axis=0)
        own = observations[:, self.action] + fit.weights[self.action] * has_centre
        all_moves = own + unlogged
        # Where an action has neither, one type's unlogged moves speak for the others.
        by_default = np.broadcast_to(unlogged.any(axis=0), own.shape).astype(float)
        shares = np.divide(unlogged, all_moves, out=by_default, where=all_moves > 0)

        observations[:, 0] -= unlogged
        observations[:, self.action] += unlogged
        stand_in = stand_ins(observations.sum(axis=0), self.template)
        return Split(self, shares[..., None], observations, stand_in)


@dataclass(frozen=True)
class Split:
    """From the transitions of a log with gaps as it is logged, to those of the true actions."""

    unlogged: Unlogged
    shares: Floats  # [type, state, 1], the weight of the unlogged moves in the action's row
    observations: Floats  # [type, action, state], after the split
    stand_in: Ints  # [action, state], after the split

    def of_fit(self, transitions: Floats) -> Floats:
        """Split fitted transitions, [..., type, action, state, next]."""
        return with_stand_ins(self._split(transitions), self.stand_in)

    def of_draws(self, transitions: Floats) -> Floats:
        """Split drawn ones."""
        return with_untried_tied(self._split(transitions), self.stand_in).round(DIGITS)

    def of_estimate(self, fit: Estimate, paired: Paired) -> Estimate:
        record = fit.record
        assert record.refits is not None
        findings = replace(record.findings, observations=self.observations.round(1))
        record = replace(record, findings=findings, refits=self.of_draws(record.refits))
        return replace(
            fit,
            counts=self.unlogged.marked(paired).counts,
            transitions=self.of_fit(fit.transitions),
            from_log=record_to_mapping(record),
        )

    def _split(self, transitions: Floats) -> Floats:
        unlogged = self.unlogged
        as_logged = transitions[..., 0, :, :]
        own_rows = transitions[..., unlogged.action, :, :]
        unlogged_rows = normalized_or(as_logged * unlogged.is_ruled_out, own_rows)

        split = transitions.copy()
        at_rest = as_logged * ~unlogged.is_ruled_out
        split[..., 0, :, :] = normalized_or(at_rest, unlogged.template[:, 0])
        split[..., unlogged.action, :, :] = own_rows + self.shares * (unlogged_rows - own_rows)
        return split
