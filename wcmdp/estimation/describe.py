"""A fitted model as rows of a table: its doubts, its transitions, and its shares over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.estimation.posterior import draw_moves
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.beliefs import beliefs_of
from wcmdp.model.evidence import Evidence
from wcmdp.model.states import shared_states
from wcmdp.model.transforms.seen import true_model
from wcmdp.model.transforms.types import diagonal_blocks

DRAWS, DRAWN_NUMBERS = 400, 20_000_000
MOST_ROWS = 2000  # of the transitions, type by type
LEAST = 0.0005  # a chance that is smaller, even at the top of its interval, is not listed
MATERIAL = 0.05  # of the arms that take an action
Row = dict[str, Any]


def describe_fit(model: Model, plan: Floats) -> list[Row]:
    """Empty unless the model was fitted. `plan` is [epoch, state, action]."""
    if (beliefs := beliefs_of(model)) and not beliefs.overridden:
        chain = true_model(model, "be described")
        plan = beliefs.mixed(plan)
        model = replace_unchecked(chain, initial=plan[0].sum(axis=1))
    if (known := model.evidence) is None:
        return []
    states = shared_states(model) or model.states[: known.counts.shape[-1]]
    rows = [{"quantity": "doubt", "note": doubt} for doubt in known.note("doubts", [])]
    rows += [{"quantity": "hidden_type", "note": line} for line in known.note("hidden_types", [])]
    rows += _unseen(model, known, plan, states)
    rows += _moves(model, known, states)
    shares = (known.note(key, []) for key in ("epochs", "logged_shares", "model_shares"))
    return rows + [
        {"quantity": "share", "epoch": int(epoch), "state": state, "logged": seen, "mean": told}
        for epoch, logged, fitted in zip(*shares, strict=False)
        for state, seen, told in zip(states, logged, fitted, strict=True)
    ]


def _unseen(model: Model, known: Evidence, plan: Floats, states: tuple[str, ...]) -> Iterator[Row]:
    """Rows that no type's log saw, and on which the plan's gain over a baseline rests."""
    unseen = (known.observations.sum(axis=0) == 0).T & ~known.absorbing[:, None]
    plan = plan[:-1] if model.terminal is None else plan  # the last move earns nothing
    present = plan.sum(axis=2, keepdims=True)
    allowed = np.array([model.at(epoch).allowed for epoch in range(len(plan))]).reshape(plan.shape)
    resting, shares = np.zeros_like(plan), model.initial
    for epoch, own in enumerate(resting):
        own[:, 0] = shares
        shares = own.ravel() @ model.at(epoch).transitions
    # A plan that rests throughout may do so only because it knows no better.
    idle = plan[..., 1:].sum() < 1e-9 or unseen[~known.absorbing, 1:].all()
    uses = {
        "unseen": [plan, resting, present * allowed * idle],
        "unseen_at_random": [present * allowed],
    }
    for quantity, masses in uses.items():
        material = np.zeros(unseen.shape, bool)
        for mass in masses:
            used = mass.reshape(-1, *unseen.shape).sum(axis=0)
            for part in (slice(0, 1), slice(1, None)):  # rest, and the other actions
                if (used * unseen)[:, part].sum() > MATERIAL * used[:, part].sum():
                    material[:, part] |= (unseen & (used > 0))[:, part]
        for state, action in np.argwhere(material):
            yield {"quantity": quantity, "state": states[state], "action": model.actions[action]}


def _moves(model: Model, known: Evidence, states: tuple[str, ...]) -> Iterator[Row]:
    _, actions, size, _ = known.counts.shape
    shown, rng = max(1, MOST_ROWS // (actions * size)), np.random.default_rng(0)
    count = int(np.clip(DRAWN_NUMBERS // known.counts.size, 40, DRAWS))
    draws = [draw_moves(known, rng)[:shown] for _ in range(count)]
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    fitted = diagonal_blocks(model.at(0).transitions, size)[:shown]
    for place in map(tuple, np.argwhere(np.maximum(high, fitted) >= LEAST)):
        kind, action, state, following = place
        yield {
            "quantity": "move",
            "arm_type": model.types[kind] if model.types else None,
            "state": states[state],
            "action": model.actions[action],
            "next_state": states[following],
            "observations": known.observations[kind, action, state],
            "mean": fitted[place],
            "low": min(low[place], fitted[place]),
            "high": max(high[place], fitted[place]),
        }
