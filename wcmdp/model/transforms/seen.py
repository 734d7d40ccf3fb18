"""From a model of the true states to its belief MDP, and back."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.model.beliefs import SHARED, Beliefs, first_beliefs, moved, true_states
from wcmdp.model.input.fields import check_size
from wcmdp.model.model import Model
from wcmdp.model.targets import Targets
from wcmdp.model.underlying import MEND
from wcmdp.support.warning import warn, without_repeated_warnings

SETTLED = 1e-4  # the most that waiting may still change a chance, once the memory is full
LONGEST_MEMORY = 500  # unless one is given, since the belief MDP's size grows with it
SQUARINGS = 30  # of the transitions, which gives their law after 10⁹ epochs


def seen_when_acted(model: Model, memory: int | None = None) -> Model:
    """The model of what is known, if an arm's state shows only as it takes an action other than 0.

    Args:
        model: the model of the true states.
        memory: the most epochs since a sighting that are told apart. By default it is the first
            number at which waiting changes no chance by more than 0.0001.

    Returns:
        A model whose states are STATE+K, K epochs after that state was seen, and unseen+K. With
        more than two actions they are STATE:ACTION+K.

    Raises:
        ModelError: the transitions vary in time, or costs or allowed actions depend on the state.
    """
    return checked_beliefs(model, memory).belief_model()


def checked_beliefs(model: Model, memory: int | None) -> Beliefs:
    """The beliefs about a model's states. Raises ModelError if they would make no belief MDP."""
    if not isinstance(model, Model) or model.beliefs:
        raise ModelError(f"model is {model!r:.80}; expected a Model of the true states")
    if model.n_actions < 2:
        raise ModelError("the model has no action but rest, so no state would ever be seen")
    n_states = len(true_states(model))
    if model.transitions_vary:
        raise ModelError("the transitions vary in time, so a belief would depend on the date too")
    usable_costs = model.costs * model.allowed[..., None, :, :]
    for name, values in (("allowed", model.allowed), ("costs", usable_costs)):
        by_type = values.reshape(*values.shape[:-2], -1, n_states, model.n_actions)
        differing = np.argwhere(by_type != by_type[..., :1, :])
        if len(differing):
            raise ModelError(
                f"{name} of the action {model.actions[differing[0, -1]]!r} depends on the state, "
                "which is not seen until the action is taken, so no plan could keep to it"
            )
    memory = mixing_time(model) if memory is None else checks.whole("memory", memory, 1)
    beliefs = Beliefs(model, memory)
    check_size(model.horizon, beliefs.n_types * beliefs.size, model.n_actions)
    return beliefs


def mixing_time(model: Model, tolerance: float = SETTLED) -> int:
    """The first K at which every belief is within this of where waiting for ever leads it."""
    at_rest, beliefs = first_beliefs(model)
    # The lazy chain has the same long run, and its powers converge even where those of P cycle.
    long_run = (at_rest + np.eye(at_rest.shape[-1])) / 2
    for _ in range(SQUARINGS):
        long_run = moved(long_run, long_run)
        long_run /= long_run.sum(axis=-1, keepdims=True)
    limit = moved(beliefs, long_run)
    for memory in range(1, LONGEST_MEMORY + 1):
        if np.abs(beliefs - limit).max() <= tolerance:
            return memory
        beliefs = moved(beliefs, at_rest)
    warn(
        f"beliefs have not settled after {LONGEST_MEMORY} epochs, and then stand still; "
        "give memory="
    )
    return LONGEST_MEMORY


@lru_cache(maxsize=8)  # each replica of truth=posterior asks
def true_model(model: Model, purpose: str) -> Model:
    """The model of the true states, with this one's budgets, time and targets' terms.

    Args:
        model: a belief MDP. Any other model is its own true model.
        purpose: what it is needed for, to end the sentence "so it cannot …".

    Raises:
        ModelError: a field was set on the belief MDP itself, so it has no value for true states.
    """
    if not model.beliefs:
        return model
    if model.beliefs.overridden:
        raise ModelError(
            f"the model's {' and '.join(model.beliefs.overridden)} changed after seen_when_acted, "
            f"so it cannot {purpose}; {MEND}"
        )
    shared = {name: getattr(model, name) for name in SHARED}
    with without_repeated_warnings():  # the belief MDP has warned already
        return replace(model.beliefs.model, targets=true_targets(model), **shared)


def true_targets(model: Model) -> Targets:
    """Those of a model's targets that are on unseen states, each with its measure on those."""
    with_true_measure = model.beliefs.model.targets if model.beliefs else {}
    return {
        name: replace(target, measure=with_true_measure[name].measure)
        for name, target in model.targets.items()
        if name in with_true_measure
    }
