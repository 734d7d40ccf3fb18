"""A fitted model as rows of the table `fits`: its doubts, transitions and shares over time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.estimation.backtest import largest_miss
from wcmdp.estimation.posterior import posterior_of
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.evidence import Backtest, Evidence, Findings
from wcmdp.model.states import shared_states
from wcmdp.model.transforms.seen import true_model
from wcmdp.model.transforms.types import diagonal_blocks

# The draws behind each chance's interval. A large model gets fewer, to limit the time.
MOST_DRAWS = 400
FEWEST_DRAWS = 40
DRAWN_NUMBERS = 20_000_000
INTERVAL = (0.025, 0.975)
# To keep the table short, it lists the first types, up to so many rows of the transitions.
MOST_ROWS = 2000
LEAST_CHANCE = 0.0005  # one that is smaller even at the top of its interval is not listed
# Unseen rows matter if more than this share of the resting arms, or of the others, are on them.
MATERIAL_SHARE = 0.05
NO_ARMS = 1e-9  # a share that is only round-off

Row = dict[str, Any]  # by the table's columns; `quantity` says which of them it has


def describe_fit(model: Model, plan: Floats) -> list[Row]:
    """Return the rows, or none if the model was not fitted. `plan` is [epoch, state, action]."""
    if model.beliefs and not model.beliefs.overridden:  # the fit is about the true states
        plan = model.beliefs.mixed(plan)
        model = replace_unchecked(true_model(model, "be described"), initial=plan[0].sum(axis=1))
    evidence = model.evidence
    if evidence is None:
        return []
    findings = evidence.findings
    states = shared_states(model) or model.states[: evidence.counts.shape[-1]]
    return [
        *({"quantity": "doubt", "note": doubt} for doubt in findings.doubts or ()),
        *({"quantity": "cannot_tell", "note": note} for note in findings.cannot_tell or ()),
        *({"quantity": "hidden_type", "note": note} for note in findings.hidden_types or ()),
        *_unseen_rows(model, evidence, plan, states),
        *_moves(model, evidence, states),
        *_shares_over_time(findings, states),
        *_backtest(findings.backtest, states),
    ]


def _unseen_rows(
    model: Model, evidence: Evidence, plan: Floats, states: tuple[str, ...]
) -> Iterator[Row]:
    """List the rows that no type's log saw, and on which the plan's gain over a baseline rests.

    `unseen` marks those for the gain over resting, and `unseen_at_random` those that acting at
    random needs.
    """
    can_move = ~evidence.absorbing
    is_unseen = (evidence.observations.sum(axis=0) == 0).T & can_move[:, None]  # [state, action]
    if model.terminal is None:  # the last move then earns nothing
        plan = plan[:-1]

    # Each of these has the plan's shape, and says how much it uses each row.
    allowed = np.array([model.at(epoch).allowed for epoch in range(len(plan))]).reshape(plan.shape)
    any_action = plan.sum(axis=2, keepdims=True) * allowed
    over_rest = [plan, _resting_plan(model, len(plan))]
    # A plan that rests throughout may do so only because it knows no better.
    if plan[..., 1:].sum() < NO_ARMS or is_unseen[can_move, 1:].all():
        over_rest.append(any_action)

    for quantity, plans in (("unseen", over_rest), ("unseen_at_random", [any_action])):
        matters = np.any([_relies_on(one_plan, is_unseen) for one_plan in plans], axis=0)
        for state, action in np.argwhere(matters):
            yield {"quantity": quantity, "state": states[state], "action": model.actions[action]}


def _resting_plan(model: Model, n_epochs: int) -> Floats:
    """Return the plan [epoch, state, action] in which every arm rests."""
    plan = np.zeros((n_epochs, model.n_states, model.n_actions))
    shares = model.initial
    for epoch in range(n_epochs):
        plan[epoch, :, 0] = shares
        shares = plan[epoch].ravel() @ model.at(epoch).transitions
    return plan


def _relies_on(plan: Floats, is_unseen: Bools) -> Bools:
    """Return the unseen rows [state, action] that a plan uses, if it uses them enough to matter."""
    use = plan.reshape(-1, *is_unseen.shape).sum(axis=0)  # over the epochs and the types
    unseen_use = use * is_unseen
    relies = np.zeros(is_unseen.shape, bool)
    # Rest is judged apart from the other actions, as most arms rest and would drown the others.
    for actions in (slice(0, 1), slice(1, None)):
        if unseen_use[:, actions].sum() > MATERIAL_SHARE * use[:, actions].sum():
            relies[:, actions] = unseen_use[:, actions] > 0
    return relies


def _moves(model: Model, evidence: Evidence, states: tuple[str, ...]) -> Iterator[Row]:
    """List each fitted chance, with an interval from the posterior."""
    _, n_actions, n_states, _ = evidence.counts.shape
    n_listed_types = max(1, MOST_ROWS // (n_actions * n_states))
    fitted = diagonal_blocks(model.at(0).transitions, n_states)[:n_listed_types]

    posterior = posterior_of(evidence)
    rng = np.random.default_rng(0)
    n_draws = int(np.clip(DRAWN_NUMBERS // evidence.counts.size, FEWEST_DRAWS, MOST_DRAWS))
    draws = [posterior.draw_transitions(rng)[:n_listed_types] for _ in range(n_draws)]
    low, high = np.quantile(draws, INTERVAL, axis=0)

    for kind, action, state, next_state in np.argwhere(np.maximum(high, fitted) >= LEAST_CHANCE):
        cell = (kind, action, state, next_state)
        yield {
            "quantity": "move",
            "arm_type": model.types[kind] if model.types else None,
            "state": states[state],
            "action": model.actions[action],
            "next_state": states[next_state],
            "observations": evidence.observations[kind, action, state],
            "mean": fitted[cell],
            # A fitted chance of 0 or 1 lies outside all draws, so the interval is widened to it.
            "low": min(low[cell], fitted[cell]),
            "high": max(high[cell], fitted[cell]),
        }


def _shares_over_time(findings: Findings, states: tuple[str, ...]) -> Iterator[Row]:
    """List each state's logged share beside the predicted one, at each point in time."""
    if findings.epochs is None or findings.logged_shares is None:
        return
    if findings.predicted_shares is None:
        return
    yield from _share_rows(
        "share", findings.epochs, findings.logged_shares, findings.predicted_shares, states
    )


def _backtest(backtest: Backtest | None, states: tuple[str, ...]) -> Iterator[Row]:
    """List each state's actual share beside its forecast, and a sentence on the largest miss."""
    if backtest is not None:
        yield {"quantity": "largest_miss", "note": largest_miss(backtest, states)}
        yield from _share_rows(
            "backtest", backtest.epochs, backtest.actual, backtest.forecast, states
        )


def _share_rows(
    quantity: str, epochs: Floats, logged: Floats, predicted: Floats, states: tuple[str, ...]
) -> Iterator[Row]:
    for point, epoch in enumerate(epochs):
        for state, label in enumerate(states):
            yield {
                "quantity": quantity,
                "epoch": int(epoch),
                "state": label,
                "logged": logged[point, state],
                "mean": predicted[point, state],
            }
