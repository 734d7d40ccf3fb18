"""True models that could have left a fitted model's log."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.estimation.shrinkage import Rows, absorbed, by_action, shares
from wcmdp.limits import MASS
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.beliefs import Beliefs, beliefs_of
from wcmdp.model.evidence import Evidence
from wcmdp.model.input.layouts import AXES
from wcmdp.model.transforms.expand import retyped
from wcmdp.model.transforms.seen import true_model
from wcmdp.model.transforms.types import block_diagonal
from wcmdp.support.warning import without_budget_warnings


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
    known, rng = evidence_of(model), np.random.default_rng(checks.whole("seed", seed))
    with without_budget_warnings():  # the model has warned of its budgets already
        drawn = with_transitions(
            replace_unchecked(_chain_of(model), evidence=None), _tidy(draw_moves(known, rng))
        )
    return _seen_like(model, replace_unchecked(drawn, evidence=known), model.initial)


def has_hidden_types(model: Model) -> bool:
    """Whether the model was fitted with hidden types, so that `draw_finer` gives its truths."""
    return evidence_of(model).note("mixing") is not None


def draw_finer(model: Model, seed: int, start: Ints) -> tuple[Model, Ints]:
    """With hidden types: a true model whose types are the pairs of a given type and a true one.

    The arms of `start` get their true types. Also gives [state, true type], each one's finer state,
    or −1 if there is no such type.
    """
    known, chain, rng = evidence_of(model), _chain_of(model), np.random.default_rng(seed)
    pick, recorded = rng.integers(len(known.note("draws"))), known.note("recorded")
    classes = known.note("draws")[pick].reshape(known.note("classes").shape)
    mixing, beliefs = shares(known.note("mixing")[pick]), beliefs_of(model)
    size = model.n_states // len(recorded)
    seen = beliefs.origins[0] if beliefs else np.arange(size)
    arms = rng.multinomial(start.reshape(-1, size), mixing[:, seen])  # [type, state, class]
    exists = np.arange(mixing.shape[-1]) < known.note("class_counts")[recorded, None]
    given, true = np.nonzero(exists)
    initial = arms[given, :, true] / start.sum()
    own = chain.initial.reshape(len(recorded), -1)[given] / exists.sum(axis=1)[given, None]
    moves = _tidy(shares(classes[recorded[given], true]))
    with without_budget_warnings():
        finer = retyped(
            chain, given, list(map(str, range(len(given)))), moves, own if beliefs else initial
        )
    firsts = np.where(exists, (exists.cumsum() - 1).reshape(exists.shape) * size, -size)
    places = np.maximum(firsts[:, None] + np.arange(size)[:, None], -1)
    return _seen_like(model, finer, initial), places.reshape(model.n_states, -1)


def draw_moves(known: Evidence, rng: np.random.Generator) -> Floats:
    """[type, action, state, next]. A fit with gaps has made its draws beforehand."""
    if (draws := known.note("draws")) is not None:
        moves = shares(draws[rng.integers(len(draws))])
        if (blend := known.note("blend")) is None:
            return moves
        return blended(moves.reshape(known.note("classes").shape)[known.note("recorded")], blend)
    rows = [own.draw(known.prior, rng) for own in _rows_of(known)]
    return absorbed(np.stack(rows, axis=1), known.absorbing)


def blended(classes: Floats, blend: Floats) -> Floats:
    """Each given type's rows, from [type, class, action, state, next] and [type, state, class]."""
    return shares(np.einsum("tcasn,tsc->tasn", classes, blend))


def _tidy(moves: Floats) -> Floats:
    """Chances this small change no value, and trouble the solvers."""
    return np.where(moves < MASS, 0.0, moves)


def _chain_of(model: Model) -> Model:
    return true_model(model, "be drawn from its posterior")


def _seen_like(model: Model, chain: Model, initial: Floats) -> Model:
    beliefs = beliefs_of(model)
    return Beliefs(chain, beliefs.memory).belief_model(initial) if beliefs else chain


@lru_cache(maxsize=8)
def _rows_of(known: Evidence) -> list[Rows]:
    return by_action(known.counts, known.prior_transitions)


def evidence_of(model: Model) -> Evidence:
    if (known := (model.underlying or model).evidence) is None:
        raise ModelError("the model has no counts; `wcmdp fit` and `estimate` make one that has")
    return known


def with_transitions(model: Model, moves: Floats, **changes: Any) -> Model:
    """A copy with the transitions [type, action, state, next]."""
    types, actions, states, _ = moves.shape
    joined = block_diagonal(moves, AXES, types, states, actions, 0) if model.types else moves[0]
    return replace(model, transitions=joined, **changes)
