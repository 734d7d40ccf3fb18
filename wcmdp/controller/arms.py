"""From what a caller says of each arm to its state in the model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.errors import ModelError
from wcmdp.model import Model
from wcmdp.model.beliefs import UNSEEN, Beliefs, beliefs_of
from wcmdp.model.input.labelled import like
from wcmdp.model.states import positions, shared_states, typed_positions

Names = Sequence[int | str | None] | Ints


class Arms(NamedTuple):
    states: Names
    by: str | None
    types: Names | None
    since: Any
    last_actions: Names | None

    def among(self, model: Model, epoch: int) -> Ints:
        beliefs = beliefs_of(model)
        if beliefs and self.since is not None:
            return self._believed(beliefs, epoch)
        if self.since is not None or self.last_actions is not None:
            raise ModelError("since is for a model of seen_when_acted, and last_actions needs it")
        try:
            return _states(model, self.states, self.types, self.by)
        except ModelError as error:
            if not beliefs:
                raise
            raise ModelError(f"{error}; for the states last seen, give since=") from None

    def _believed(self, beliefs: Beliefs, epoch: int) -> Ints:
        model, states = beliefs.model, np.array(self.states, dtype=object)
        given = {
            k: like(k, getattr(self, k), "states", self.states)
            for k in ("types", "since", "last_actions")
        }
        for name, values in given.items():
            if values is not None and np.shape(values) != states.shape:
                raise ModelError(
                    f"states has {len(states)} arms, but {name} has shape {np.shape(values)}"
                )
        never = {"", "None", "nan", "<NA>", UNSEEN} - set(beliefs.states)
        seen = np.array([str(state) not in never for state in states], dtype=bool)
        states[~seen] = 0 if self.by == "index" else beliefs.states[0]
        if len(model.types) > 1 and given["types"] is None and not seen.all():
            raise ModelError("an arm that was never seen needs its type; give types=")
        kind, state = np.divmod(
            _states(model, states, given["types"], self.by), len(beliefs.states)
        )

        since = np.array([np.nan if str(k) in never else k for k in given["since"]], dtype=object)
        since[~seen & (since != since)] = epoch
        since = checks.array("since", since.tolist(), ("arm",))
        wrong = (since < seen) | (since % 1 > 0)
        checks.forbid("since", ("arm",), since, wrong, "but it counts whole epochs from 1")
        action = np.ones(len(states), np.int64)
        if given["last_actions"] is not None:
            acted = np.array(given["last_actions"], dtype=object)[seen]
            action[seen] = positions("last_actions", acted, model.actions, self.by)
            why = "but rest shows nothing"
            checks.forbid("last_actions", ("arm",), action.astype(float), action == 0, why)
        elif model.n_actions > 2 and seen.any():
            raise ModelError("the model has several actions that show a state; give last_actions=")
        since = np.minimum(since, beliefs.memory).astype(np.int64)
        return beliefs.place(kind, np.where(seen, state, -1), since, action)


def _states(model: Model, states: Any, types: Names | None, by: str | None) -> Ints:
    """Where all arms are alike, their types say nothing, given or not."""
    if len(model.types) > 1:
        return typed_positions(states, like("types", types, "states", states), model, by)
    in_full = not model.types or str(next(iter(np.ravel(states)), "")) in model.states
    return positions("states", states, model.states if in_full else shared_states(model) or (), by)
