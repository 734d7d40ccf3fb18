"""The check that a model's episodes are apart, so that a learner may plan for one at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.limits import ROW_SUM

if TYPE_CHECKING:  # a model is checked here as it is built
    from wcmdp.model.model import Model

MEND = "change one episode and call repeated on that, or give episodes=1"


def check_episodes(model: Model) -> None:
    if model.episodes == 1:
        return
    length, left_over = divmod(model.horizon, model.episodes)
    if left_over:
        raise ModelError(
            f"episodes is {model.episodes}, which does not divide {model.horizon} epochs"
        )
    if any(model.carry) or model.terminal is not None or model.discount != 1:
        raise ModelError(f"a model with episodes takes no carry, terminal or discount; {MEND}")

    slices = model.slices
    first_states = slices.firsts[slices.owners] if model.types else np.zeros(model.n_states, int)
    first_pairs = (first_states * model.n_actions).repeat(model.n_actions)
    last_epochs = range(length - 1, model.horizon, length)
    for epoch in {id(model.at(epoch).transitions): epoch for epoch in last_epochs}.values():
        matrix = model.at(epoch).transitions
        if abs(matrix - matrix[first_pairs]).max() > ROW_SUM:
            raise ModelError(
                f"epoch {epoch} ends an episode, but does not restart the arms; {MEND}"
            )
