"""From what a caller says of each arm to its state in the model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wcmdp import checks
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN, UNSEEN, Beliefs
from wcmdp.model.input.labelled import like
from wcmdp.model.states import positions, shared_states, typed_positions

Names = Sequence[int | str | None] | Ints  # a label or an index for each arm

# The text of an empty cell, as Python, NumPy and pandas write it. It marks an arm never seen.
BLANKS = frozenset({"", "None", "nan", "<NA>", UNSEEN})


@dataclass(frozen=True)
class Arms:
    """The arguments of `Controller.act` that say where each arm is, not yet checked."""

    states: Names
    by: str | None
    types: Names | None
    since: ArrayLike | None
    last_actions: Names | None

    def states_in(self, model: Model, epoch: int) -> Ints:
        """Return each arm's state, as an index into `model.states`."""
        if model.beliefs and self.since is not None:
            return _belief_states(self, model.beliefs, epoch)
        if self.since is not None or self.last_actions is not None:
            raise ModelError("since is for a model of seen_when_acted, and last_actions needs it")
        try:
            return _state_indices(model, self.states, self.types, self.by)
        except ModelError as error:
            if not model.beliefs:
                raise
            raise ModelError(f"{error}; for the states last seen, give since=") from None


def _state_indices(
    model: Model, states: Names | NDArray[np.object_], types: Names | None, by: str | None
) -> Ints:
    """Return where `states` stand in the model. If all arms are alike, `types` is not read."""
    if len(model.types) > 1:
        return typed_positions(states, like("types", types, "states", states), model, by)
    labels = model.states
    if model.types:  # the states of a single type may be named in full, or without the type
        first_state = next(iter(np.asarray(states).flat), "")
        if str(first_state) not in model.states:
            labels = shared_states(model) or ()
    return positions("states", states, labels, by)


def _belief_states(arms: Arms, beliefs: Beliefs, epoch: int) -> Ints:
    """Return each arm's state in the belief MDP, from its last sighting."""
    last_seen = np.array(arms.states, dtype=object)
    arms = _aligned(arms, last_seen.shape)
    blanks = BLANKS - set(beliefs.states)
    was_seen = np.array([str(state) not in blanks for state in last_seen], dtype=bool)
    if len(beliefs.model.types) > 1 and arms.types is None and not was_seen.all():
        raise ModelError("an arm that was never seen needs its type; give types=")

    # Any state will do for an arm that was never seen, so that its type is read with the others.
    last_seen[~was_seen] = 0 if arms.by == "index" else beliefs.states[0]
    true_states = _state_indices(beliefs.model, last_seen, arms.types, arms.by)
    types, states = np.divmod(true_states, len(beliefs.states))
    states = np.where(was_seen, states, NEVER_SEEN)

    since = _epochs_since(arms, blanks, was_seen, epoch)
    remembered = np.minimum(since, beliefs.memory).astype(np.int64)
    actions = _last_actions(arms, beliefs.model, was_seen)
    return beliefs.place(types, states, remembered, actions)


def _aligned(arms: Arms, shape: tuple[int, ...]) -> Arms:
    """Return the arms with every argument in the order of `states`, whose shape each must have."""
    columns = {
        "types": like("types", arms.types, "states", arms.states),
        "since": like("since", arms.since, "states", arms.states),
        "last_actions": like("last_actions", arms.last_actions, "states", arms.states),
    }
    for name, column in columns.items():
        if column is not None and np.shape(column) != shape:
            raise ModelError(
                f"states has {len(arms.states)} arms, but {name} has shape {np.shape(column)}"
            )
    return replace(arms, **columns)


def _epochs_since(arms: Arms, blanks: frozenset[str], was_seen: Bools, epoch: int) -> Floats:
    """Read `since`. If it is blank for an arm never seen, that arm has waited from epoch 0."""
    cells = cast(Iterable[object], arms.since)  # `_aligned` has seen that it is no scalar
    numbers: list[object] = []
    for cell, seen in zip(cells, was_seen, strict=True):
        number = np.nan if str(cell) in blanks else cell
        if not seen and number != number:  # only a missing value differs from itself
            number = epoch
        numbers.append(number)
    since = checks.array("since", numbers, ("arm",))
    least = np.where(was_seen, 1, 0)
    is_wrong = (since < least) | (since % 1 > 0)
    checks.forbid("since", ("arm",), since, is_wrong, "but it counts whole epochs from 1")
    return since


def _last_actions(arms: Arms, model: Model, was_seen: Bools) -> Ints:
    """Return the action that showed each arm's state. With two actions it can only be action 1."""
    actions = np.ones(len(was_seen), np.int64)
    if arms.last_actions is None:
        if model.n_actions > 2 and was_seen.any():
            raise ModelError("the model has several actions that show a state; give last_actions=")
        return actions
    names = np.array(arms.last_actions, dtype=object)[was_seen]
    actions[was_seen] = positions("last_actions", names, model.actions, arms.by)
    is_rest = actions == 0
    checks.forbid(
        "last_actions", ("arm",), actions.astype(float), is_rest, "but rest shows nothing"
    )
    return actions
