"""From what a caller says of each arm to its state, or to its last sighting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wcmdp import checks
from wcmdp.arrays import Bools, Ints
from wcmdp.errors import ModelError
from wcmdp.logs.forward import LONGEST_WAIT, slices_of, true_labels
from wcmdp.logs.today import Whereabouts
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN, UNSEEN, of_true_states
from wcmdp.model.input.labelled import like
from wcmdp.model.states import positions, shared_states, typed_positions

Names = Sequence[int | str | None] | Ints  # a label or an index for each arm
Table = Mapping[str, Any]  # as `read_arms` gives

# The text of an empty cell, as Python, NumPy and pandas write it. It marks an arm never seen.
BLANKS = frozenset({"", "None", "nan", "<NA>", UNSEEN})
NO_ARMS = "states is empty; give the state of each arm"


@dataclass(frozen=True)
class Arms:
    """The arguments of `Controller.act` that say where each arm is, not yet checked."""

    states: Any  # names, a table, or the `Whereabouts` that a command has read
    by: str | None
    types: Names | None
    since: ArrayLike | None
    last_actions: Names | None

    @property
    def is_table(self) -> bool:
        """Whether `states` is a table of arms: a dict, or a frame of pandas, polars or Arrow."""
        return isinstance(self.states, Mapping) or hasattr(self.states, "columns")


def present_states(arms: Arms, model: Model) -> Ints:
    """Return the states, as indices into `model.states`, of arms that were given without times."""
    if arms.last_actions is not None:
        raise ModelError("last_actions needs since, the epochs since those actions")
    try:
        return _state_indices(model, arms.states, arms.types, arms.by)
    except ModelError as error:
        if not model.beliefs:
            raise
        raise ModelError(f"{error}; for the states last seen, give since=") from None


def read_sightings(arms: Arms, model: Model, epoch: int) -> Whereabouts:
    """Return the whereabouts of arms that were given by their last sightings."""
    true_model = of_true_states(model)
    last_seen = np.array(arms.states, dtype=object)
    arms = _aligned(arms, last_seen.shape)
    if not last_seen.size:
        raise ModelError(NO_ARMS)
    blanks = BLANKS - set(true_labels(model))
    was_seen = np.array([str(state) not in blanks for state in last_seen], dtype=bool)
    slices = slices_of(true_model)

    kinds = np.zeros(len(last_seen), np.int64)
    # A seen arm stands in for each of the others, so that a message gives the right place.
    stand_ins = np.where(was_seen, np.arange(len(was_seen)), was_seen.argmax())
    seen_types = None
    if len(model.types) > 1 and arms.types is not None:
        kinds = positions("types", arms.types, model.types, arms.by)
        seen_types = np.array(arms.types, dtype=object)[stand_ins]
    elif len(model.types) > 1 and not was_seen.all():
        raise ModelError("an arm that was never seen needs its type; give types=")
    states = np.full(len(last_seen), NEVER_SEEN)
    if was_seen.any():
        true_states = _state_indices(true_model, last_seen[stand_ins], seen_types, arms.by)
        true_states = true_states[was_seen]
        kinds[was_seen] = slices.owners[true_states]
        states[was_seen] = true_states - slices.firsts[kinds[was_seen]]

    actions = _last_actions(arms, model, was_seen)
    # Where only an action shows a state, that was in an earlier epoch.
    is_past = was_seen & (actions > 0) & bool(model.beliefs)
    since = _epochs_since(arms, blanks, was_seen, is_past, epoch)
    return Whereabouts.of_sightings(kinds, states, since, actions)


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


def _epochs_since(
    arms: Arms, blanks: frozenset[str], was_seen: Bools, is_past: Bools, epoch: int
) -> Ints:
    """Read `since`. If it is blank for an arm never seen, that arm has waited from epoch 0."""
    cells = cast(Iterable[object], arms.since)  # `_aligned` has seen that it is no scalar
    numbers: list[object] = []
    for cell, seen in zip(cells, was_seen, strict=True):
        number = np.nan if str(cell) in blanks else cell
        if not seen and number != number:  # only a missing value differs from itself
            number = epoch
        numbers.append(number)
    since = checks.array("since", numbers, ("arm",))
    is_wrong = (since < is_past) | (since % 1 > 0)
    least = int(is_past[is_wrong.argmax()])
    checks.forbid("since", ("arm",), since, is_wrong, f"but it counts whole epochs from {least}")
    return np.minimum(since, LONGEST_WAIT).astype(np.int64)


def _last_actions(arms: Arms, model: Model, was_seen: Bools) -> Ints:
    """Return the action at each arm's sighting. Where none is given, it is the usual one."""
    usual_action = 1 if model.beliefs else 0
    actions = np.full(len(was_seen), usual_action)
    is_given = np.zeros(len(was_seen), bool)
    if arms.last_actions is not None:
        names = np.array(arms.last_actions, dtype=object)
        blanks = BLANKS - set(model.actions)
        is_given = was_seen & np.array([str(name) not in blanks for name in names], dtype=bool)
        actions[is_given] = positions("last_actions", names[is_given], model.actions, arms.by)
    if model.beliefs and model.n_actions > 2 and (was_seen & ~is_given).any():
        raise ModelError("the model has several actions that show a state; give last_actions=")
    return actions
