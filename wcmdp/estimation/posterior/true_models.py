"""True models that could have left a fitted model's log."""

from dataclasses import replace
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.posterior.kinds import MixturePosterior, posterior_of
from wcmdp.limits import MASS, ROUND_OFF
from wcmdp.model import Model
from wcmdp.model.beliefs import Beliefs
from wcmdp.model.evidence import Evidence
from wcmdp.model.input.layouts import AXES
from wcmdp.model.matrices import stacked_blocks
from wcmdp.model.transforms.expand import retyped
from wcmdp.model.transforms.repeated import with_rows
from wcmdp.model.transforms.seen import true_model
from wcmdp.model.transforms.types import block_diagonal
from wcmdp.support.warning import without_repeated_warnings

PURPOSE = "be drawn from its posterior"  # for the refusal of `true_model`


def draw_model(model: Model, seed: int = 0) -> Model:
    """Draw a true model that could have left a fitted model's log.

    Args:
        model: a fitted model.
        seed: of the draw.

    Returns:
        The model with transitions from the posterior of its counts.

    Raises:
        ModelError: the model has no counts.
    """
    evidence = evidence_of(model)
    rng = np.random.default_rng(checks.whole("seed", seed))
    fitted = true_model(model, PURPOSE)
    transitions = _without_tiny_chances(posterior_of(evidence).draw_transitions(rng))
    drawn = with_rows(fitted, stacked_blocks(_summing_to_one(transitions)))
    return _seen_like(model, drawn, model.initial)


def has_hidden_types(model: Model) -> bool:
    """Whether the model was fitted with hidden types, so that `draw_finer` gives its truths."""
    return evidence_of(model).mixture is not None


def draw_finer(model: Model, seed: int, start: Ints) -> tuple[Model, Ints]:
    """Draw a true model for a fit with hidden types, and a class for each arm of `start[state]`.

    The true model has a *finer* type for each pair of an assigned type and one of its classes. Its
    arms move by their class, while a policy can still be shown their assigned type.

    Returns:
        That model, which starts with the drawn arms; and [state, class], the finer state of an arm
        of that class, or −1 if the state's type has no such class.
    """
    posterior = posterior_of(evidence_of(model))
    assert isinstance(posterior, MixturePosterior)
    if model.episodes > 1:
        raise ModelError("truth=posterior cannot draw the hidden types of a repeated model")
    mixture = posterior.mixture
    fitted = true_model(model, PURPOSE)
    rng = np.random.default_rng(seed)
    drawn = posterior.draw_classes(rng)

    n_assigned, _, most_classes = drawn.memberships.shape
    type_size = model.n_states // n_assigned
    # A state's row of the memberships is its last sighting. That of "never seen", −1, is the last.
    last_seen = model.beliefs.origins.state if model.beliefs else np.arange(type_size)
    arms_by_state = start.reshape(n_assigned, type_size)
    arms = rng.multinomial(arms_by_state, drawn.memberships[:, last_seen])  # [type, state, class]

    n_classes = mixture.class_counts[mixture.recorded]
    has_class = np.arange(most_classes) < n_classes[:, None]  # [assigned type, class]
    assigned, latent = np.nonzero(has_class)  # of each finer type
    initial = arms[assigned, :, latent] / start.sum()
    true_initial = initial
    if model.beliefs:  # the true states' start then only sets the belief about an unseen arm
        by_type = fitted.initial.reshape(n_assigned, -1)
        true_initial = by_type[assigned] / n_classes[assigned, None]

    transitions = _without_tiny_chances(drawn.transitions[mixture.recorded[assigned], latent])
    labels = [str(finer_type) for finer_type in range(len(assigned))]
    with without_repeated_warnings():
        finer = retyped(fitted, assigned, labels, transitions, true_initial)
    return _seen_like(model, finer, initial), _finer_states(has_class, type_size)


def _finer_states(has_class: Bools, type_size: int) -> Ints:
    """Return the finer states [state, class], from `has_class[assigned type, class]`."""
    finer_type = has_class.cumsum().reshape(has_class.shape) - 1
    states = finer_type[:, None] * type_size + np.arange(type_size)[:, None]  # [type, state, class]
    return np.where(has_class[:, None], states, -1).reshape(-1, has_class.shape[1])


def _without_tiny_chances(transitions: Floats) -> Floats:
    """Drop the chances that are too small to change a value, and only trouble the solvers."""
    return np.where(transitions < MASS, 0.0, transitions)


def _summing_to_one(transitions: Floats) -> Floats:
    """Scale the rows as a `Model` does: not within round-off, and an empty one stays in place."""
    sums = transitions.sum(axis=-1, keepdims=True)
    scaled = transitions / np.where((np.abs(sums - 1) <= ROUND_OFF) | (sums == 0), 1.0, sums)
    return np.where(sums == 0, np.eye(transitions.shape[-1]), scaled)


def _seen_like(model: Model, truth: Model, initial: Floats) -> Model:
    """Return the truth, or if `model` is a belief MDP, the truth's with this start."""
    if not model.beliefs:
        return truth
    return Beliefs(truth, model.beliefs.memory).belief_model(initial)


def evidence_of(model: Model) -> Evidence:
    """Return a fitted model's evidence. A belief MDP's is with the model of its true states."""
    evidence = model.beliefs.model.evidence if model.beliefs else model.evidence
    if evidence is None:
        raise ModelError("the model has no counts; `wcmdp fit` and `estimate` make one that has")
    return evidence


def with_transitions(model: Model, transitions: Floats, **changes: Any) -> Model:
    """Return a copy with the transitions [type, action, state, next], and any other changes."""
    if not model.types:
        return replace(model, transitions=transitions[0], **changes)
    n_types, n_actions, n_states, _ = transitions.shape
    joined = block_diagonal(transitions, AXES, n_types, n_states, n_actions, 0)
    return replace(model, transitions=joined, **changes)
