"""True models that could have left a fitted model's log."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.estimation.shrinkage import Rows, absorbed, by_action, shares
from wcmdp.limits import MASS
from wcmdp.model import Model, changed
from wcmdp.model.evidence import Evidence
from wcmdp.model.input.layouts import AXES
from wcmdp.model.transforms.types import block_diagonal
from wcmdp.support.warning import without_budget_warnings


def draw_model(model: Model, seed: int = 0) -> Model:
    """A model whose transitions are drawn from the posterior of a fitted model's counts."""
    known, rng = evidence_of(model), np.random.default_rng(checks.whole("seed", seed))
    moves = draw_moves(known, rng)
    moves[moves < MASS] = 0.0  # such chances change no value, and trouble the solvers
    with without_budget_warnings():  # the model has warned of its budgets already
        drawn = with_transitions(changed(model, evidence=None), moves)
    return changed(drawn, evidence=known)


def draw_moves(known: Evidence, rng: np.random.Generator) -> Floats:
    """[type, action, state, next]. A fit with gaps has made its draws beforehand."""
    if (draws := known.note("draws")) is not None:
        return shares(draws[rng.integers(len(draws))])
    rows = [own.draw(known.prior, rng) for own in _rows_of(known)]
    return absorbed(np.stack(rows, axis=1), known.absorbing)


@lru_cache(maxsize=8)
def _rows_of(known: Evidence) -> list[Rows]:
    return by_action(known.counts, known.prior_transitions)


def evidence_of(model: Model) -> Evidence:
    if model.evidence is None:
        raise ModelError("the model has no counts; `wcmdp fit` and `estimate` make one that has")
    return model.evidence


def with_transitions(model: Model, moves: Floats, **changes: Any) -> Model:
    """A copy with the transitions [type, action, state, next]."""
    types, actions, states, _ = moves.shape
    joined = block_diagonal(moves, AXES, types, states, actions, 0) if model.types else moves[0]
    return replace(model, transitions=joined, **changes)
