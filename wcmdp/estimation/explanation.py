"""An estimate in words: what its log showed, and which transition rows it left thin."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from wcmdp.arrays import Bools, Ints
from wcmdp.estimation.ends import Ends
from wcmdp.estimation.reading import Read
from wcmdp.estimation.transitions import given_actions, open_to_any_move
from wcmdp.estimation.unseen import stand_ins
from wcmdp.files.template import Template
from wcmdp.support.spelling import listing

if TYPE_CHECKING:  # an estimate's methods call these functions
    from wcmdp.estimation.result import Estimate

# A row with fewer is thin. At 10, a chance near ½ still has a standard error of 0.16.
FEW_OBSERVATIONS = 10
CAUTION = (
    "A log shows an action's effect only if who got it depended on nothing but the recorded type "
    "and state."
)


def reading_remarks(read: Read) -> list[str]:
    """Say how the log was read, where that is not plain."""
    panel = read.panel
    reading = read.reading
    paired = read.paired

    stopped_arms = "Arms whose log rows stop before the log does"
    n_stopped = paired.ends.stopped
    if reading.leavers is not None:
        stopped_arms += f", and so went to {reading.leavers!r}"
    elif reading.seen_when_acted:  # an arm that is left alone then has no rows
        n_stopped = 0
    n_longer = np.count_nonzero(paired.pairs.length > 1)
    counts = {
        "Gaps in an arm's epochs, with no move counted across": paired.dropped,
        "Pairs of log rows that are more than a step apart, and were fitted too": n_longer,
        "Log rows that repeat an arm's epoch, and count once": panel.repeated,
        "Log rows without a state": np.count_nonzero(panel.rows.state < 0),
        "Empty actions, read as rest": panel.blank_actions(reading.recorded),
        stopped_arms: n_stopped,
    }
    remarks = [*panel.describe(), *panel.describe_ages()]
    remarks += [f"{what}: {count:,}." for what, count in counts.items() if count]
    return remarks + _on_absorbing_states(paired.ends, panel.states)


def _on_absorbing_states(ends: Ends, states: tuple[str, ...]) -> list[str]:
    declared = [states[state] for state in np.flatnonzero(ends.declared)]
    inferred = [states[state] for state in np.flatnonzero(ends.absorbing & ~ends.declared)]
    sentences = []
    if declared:
        sentences.append(f"As given, no arm leaves these states: {listing(declared)}.")
    if inferred:
        sentences.append(
            "These states only ever end an arm's log rows, and are taken as absorbing, so no arm "
            f"leaves them: {listing(inferred)}. To choose them yourself, give absorbing=."
        )
    return sentences


def explain(fit: Estimate, remarks: Sequence[str], doubts: Sequence[str]) -> list[str]:
    """Return the sentences of `Estimate.explain`. The last are the doubts, and the caution."""
    of_types = f" of {len(fit.types):,} types" if len(fit.types) > 1 else ""
    return [
        f"{fit.last.sum():,} arms{of_types} made {fit.counts.sum():,} moves, "
        f"with a step of {fit.step}.",
        *remarks,
        *_on_shrinkage(fit),
        *_on_untried_actions(fit),
        *_on_ruled_out_moves(fit),
        *_on_thin_rows(fit),
        *(f"Warning: {doubt}" for doubt in doubts),
        CAUTION,
    ]


def _on_shrinkage(fit: Estimate) -> list[str]:
    """Say what each action's rows were shrunk to. One type has no others to borrow from."""
    is_given = given_actions(fit.template.transitions if fit.template else None, len(fit.actions))
    has_weight = fit.weights > 0
    actions_by_centre = {
        "the template's": is_given & has_weight,
        "those of all types pooled": ~is_given & has_weight & (len(fit.counts) > 1),
    }
    source = "chosen from the log" if fit.prior is None else "as given"
    sentences = []
    for centre, is_shrunk in actions_by_centre.items():
        weights = [
            f"{fit.weights[action]:,g} for {fit.actions[action]!r}"
            for action in np.flatnonzero(is_shrunk)
        ]
        if weights:
            sentences.append(
                f"Transition rows are shrunk to {centre}, with a weight {source}, in "
                f"observations: {', '.join(weights)}."
            )
    return sentences or ["Transition rows are fitted to the log alone, with no shrinkage."]


def _on_untried_actions(fit: Estimate) -> list[str]:
    sentences = []
    observations = _observations(fit).sum(axis=2).T  # [action, type]
    for action, by_type in zip(fit.actions, observations, strict=True):
        if not by_type.any():
            sentences.append(f"No arm took {action!r}, so the log says nothing of its effect.")
        elif not by_type.all():
            types = [fit.types[kind] for kind in np.flatnonzero(by_type == 0)]
            sentences.append(f"These types never took {action!r}: {listing(types)}.")
    return sentences


def _on_ruled_out_moves(fit: Estimate) -> list[str]:
    if fit.template is None or fit.template.transitions is None:
        return []
    n_moves = (fit.counts * (open_to_any_move(fit.template.transitions) == 0)).sum()
    if not n_moves:
        return []
    return [f"Logged moves to which the template gives no chance: {n_moves:,}."]


def _on_thin_rows(fit: Estimate) -> list[str]:
    observations = fit.thin_rows()["observations"]
    if not len(observations):
        return []
    return [
        f"Transition rows with fewer than {FEW_OBSERVATIONS} observations: {len(observations):,}, "
        f"of which {np.count_nonzero(observations == 0):,} have none."
    ]


def thin_rows(fit: Estimate, fewer_than: int) -> dict[str, Any]:
    """Return the table of `Estimate.thin_rows`."""
    observations = _observations(fit)
    is_thin = observations < fewer_than
    if fit.template:
        is_thin &= _is_ever_allowed(fit.template)
    fewest_first = np.argsort(observations[is_thin], kind="stable")
    kind, action, state = (indices[fewest_first] for indices in np.nonzero(is_thin))

    pooled = observations.sum(axis=0)  # [action, state]
    in_row = observations[kind, action, state]
    in_pooled_row = pooled[action, state]
    template = fit.template.transitions if fit.template else None
    is_given = given_actions(template, len(fit.actions))[action]
    is_unshrunk = (fit.weights[action] == 0) | (~is_given & (in_row == in_pooled_row))
    stand_in = stand_ins(pooled, template)[action, state]
    is_commonest = pooled.any(axis=0)[state] & (stand_in == pooled.argmax(axis=0)[state])
    sources = {  # a row's is the first that applies
        "its own frequencies": (in_row > 0) & is_unshrunk,
        "its own frequencies, shrunk to the template's row": (in_row > 0) & is_given,
        "its own frequencies, shrunk to the pooled row": in_row > 0,
        "the template's row": is_given,
        "the pooled row": in_pooled_row > 0,
        "the row of the action seen most in that state": is_commonest,
        "the row of rest": stand_in == 0,
        "the row of another action that was seen in that state": stand_in > 0,
    }
    return {
        "type": np.array(fit.types or [""])[kind],
        "state": np.array(fit.states)[state],
        "action": np.array(fit.actions)[action],
        "observations": in_row,
        "source": np.select(list(sources.values()), list(sources), "no move: the arm stays"),
    }


def _observations(fit: Estimate) -> Ints:
    """Return each row's, [type, action, state]. Moves inside gaps count for what they are worth."""
    observations = fit.record.findings.observations
    if observations is None:
        observations = fit.counts.sum(axis=-1)
    return np.asarray(np.ceil(observations).astype(np.int64))


def _is_ever_allowed(template: Template) -> Bools:
    """Return whether an action is allowed in any epoch, [type or 1, action, state]."""
    model = template.model
    allowed = np.asarray(model.allowed.reshape(-1, model.n_states, model.n_actions).any(axis=0))
    return allowed.reshape(-1, len(template.states), model.n_actions).swapaxes(1, 2)
