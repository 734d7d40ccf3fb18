"""Keep a belief MDP's true states through `dataclasses.replace`, or say why they are lost.

This runs once, when a `Model` is given `underlying=`. After it, `model.beliefs` can be trusted.

| What was changed | What follows |
|---|---|
| Budgets, time, names, the start, a target's terms | Nothing: they hold for the true states too |
| Rewards, costs, allowed actions, labels | The beliefs hold; the field is `overridden` |
| A measure | It is a measure of what is known, and is judged as it is given |
| The transitions | The states are beliefs no longer |
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.limits import CERTIFICATE
from wcmdp.model.beliefs import Beliefs, memory_of
from wcmdp.support.warning import warn, without_repeated_warnings

if TYPE_CHECKING:  # a model is checked here as it is built
    from wcmdp.model.model import Model

SAME_CHANCE = 1e-12  # a model's rows are rescaled to sum to 1, which moves them by round-off
MEND = "change model.underlying, and call seen_when_acted on that"


def read_underlying(model: Model, underlying: Model | None) -> Beliefs | None:
    """The beliefs of a model that is being built, if its states are beliefs about `underlying`."""
    if underlying is None:
        return None
    if not isinstance(underlying, type(model)):
        raise ModelError(f"underlying is {underlying!r:.60}; expected a Model of the true states")
    memory = memory_of(underlying, model.n_states)
    beliefs = Beliefs(underlying, memory) if memory else None
    if beliefs is None or not _moves_as_believed(model, beliefs):
        _give_up_true_states(model, underlying)
        return None

    overridden = [
        name
        for name, values in beliefs.fields_by_belief().items()
        if not np.array_equal(values, getattr(model, name))  # type: ignore[arg-type]
    ]
    if model.states != beliefs.labels(model.actions):
        overridden.append("states")
    if on_beliefs := _targets_on_beliefs(model, beliefs):
        overridden.append("targets")
        underlying = _without_targets(underlying, on_beliefs)
    return Beliefs(underlying, beliefs.memory, tuple(overridden))


def _moves_as_believed(model: Model, beliefs: Beliefs) -> bool:
    """Whether the model's transitions are those that the true ones give."""
    if model.transitions_vary or model.n_actions != beliefs.model.n_actions:
        return False
    by_pair = model.at(0).transitions
    return all(
        abs(by_pair[action :: model.n_actions] - believed).max() < SAME_CHANCE
        for action, believed in enumerate(beliefs.transitions())
    )


def _give_up_true_states(model: Model, underlying: Model) -> None:
    """Refuse where a result would be wrong without the true states, and otherwise warn."""
    cause = "the transitions are not those that seen_when_acted gives for the underlying model"
    if on_true_states := [name for name in model.targets if name in underlying.targets]:
        raise ModelError(
            f"{cause}, so target {on_true_states[0]!r} cannot be judged on the true states; "
            f"{MEND}, or give underlying=None to take the beliefs as plain states"
        )
    warn(f"{cause}, so the states are now plain ones; {MEND}, or give underlying=None")


def _targets_on_beliefs(model: Model, beliefs: Beliefs) -> list[str]:
    """The targets whose measure is not the mean of the true model's measure of that name."""
    names = []
    for name, target in model.targets.items():
        true_target = beliefs.model.targets.get(name)
        if true_target and np.array_equal(beliefs.expected(true_target.measure), target.measure):
            continue
        names.append(name)
        if _hides_a_true_measure(target.measure, beliefs):
            warn(
                f"target {name!r} is judged on the beliefs, which vary less than the true states, "
                f"so it will seem to be met too often; to judge it on those, {MEND}"
            )
    return names


def _hides_a_true_measure(measure: Floats, beliefs: Beliefs) -> bool:
    """Whether a measure [belief, action] is the mean of one that differs between true states.

    A measure of what is known, such as being unseen for long, is not, and needs no true states.
    """
    by_type = measure.reshape(beliefs.n_types, beliefs.size, -1)
    tolerance = CERTIFICATE * np.abs(measure).max()
    if np.ptp(by_type, axis=1).max() <= tolerance:
        return False
    nearest_mean = beliefs.chances @ (np.linalg.pinv(beliefs.chances) @ by_type)
    return bool(np.abs(nearest_mean - by_type).max() <= tolerance)


def _without_targets(model: Model, names: list[str]) -> Model:
    targets = {name: target for name, target in model.targets.items() if name not in names}
    if len(targets) == len(model.targets):
        return model
    with without_repeated_warnings():  # the model has warned already
        return replace(model, targets=targets)
