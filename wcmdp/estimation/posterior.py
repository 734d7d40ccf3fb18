"""True models that could have left a fitted model's log."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.estimation.shrinkage import by_action
from wcmdp.limits import MASS
from wcmdp.model import Model, without_budget_warnings


def draw_model(model: Model, seed: int = 0) -> Model:
    """A model whose transitions are drawn from the posterior of a fitted model's counts."""
    if model.counts is None:
        raise ModelError("the model has no counts; `wcmdp fit` and `estimate` make one that has")
    rng = np.random.default_rng(checks.whole("seed", seed))
    rows = [own.draw(model.prior, rng) for own in by_action(model.counts, model.prior_transitions)]
    moves = np.stack(rows, axis=1)
    moves[moves < MASS] = 0.0  # such chances change no value, and trouble the solvers
    with without_budget_warnings():  # the model has warned of its budgets already
        return with_transitions(model, moves)


def with_transitions(model: Model, moves: Floats, **changes: Any) -> Model:
    """A copy with the transitions [type, action, state, next]."""
    if not model.types:
        return replace(model, transitions=moves[0], **changes)
    kind, action, state, following = places = np.nonzero(moves)
    first, size = kind * moves.shape[-1], model.n_states
    blocks = sparse.coo_array(
        (moves[places], (action, first + state, first + following)), (model.n_actions, size, size)
    )
    return replace(model, transitions=blocks, **changes)
