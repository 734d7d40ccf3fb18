"""Whether a controller's policy can go on from its last call, or must start afresh."""

from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.decisions.block import Block
from wcmdp.decisions.moves import Moves
from wcmdp.decisions.policy import Decider, Observer, SeeingOneByOne
from wcmdp.limits import SPENT
from wcmdp.model.transforms.repeated import is_restart
from wcmdp.support.warning import warn


@dataclass(frozen=True)
class LastCall:
    request: Request
    block: Block  # what the policy was started on
    decider: Decider
    actions: Ints  # [arm]


def continue_from(last: LastCall, request: Request) -> bool:
    """Whether the last call's decider can go on. One that follows single arms is told their moves.

    `observe` cannot be told of a move that the model rules out. It then starts afresh, and warns.
    """
    if not _follows(last, request):
        return False
    if not isinstance(last.decider, Observer):
        return True
    model = last.block.problem.model
    if isinstance(last.decider, SeeingOneByOne):
        if not is_restart(model, last.request.epoch):
            seen = Moves.of_arms(last.request.states, last.actions, request.states)
            last.decider.tell(0, last.request.epoch, seen)
        return True

    # A move is numbered by its place in the flattened transitions [state · action, next].
    transitions = model.at(last.request.epoch).transitions
    rows = np.repeat(np.arange(transitions.shape[0]), np.diff(transitions.indptr))
    possible_moves = rows * model.n_states + transitions.indices
    pairs = last.request.states * model.n_actions + last.actions
    moves = pairs * model.n_states + request.states

    ruled_out = np.flatnonzero(~np.isin(moves, possible_moves))
    if len(ruled_out):
        warn(_describe_restart(last, request, ruled_out))
        return False
    arms_by_move = np.bincount(np.searchsorted(possible_moves, moves), minlength=len(rows))
    last.decider.observe(last.request.epoch, arms_by_move[None])
    return True


def _follows(last: LastCall, request: Request) -> bool:
    """Whether this is the next epoch of the same arms, with the same budgets and what was left."""
    before = last.request
    return bool(
        request.epoch == before.epoch + 1
        and len(request.states) == len(before.states)
        and before.base_laws is None  # added states are numbered anew in each call
        and request.base_laws is None
        and request.margins is None  # the last call's plan has one for this epoch too
        and np.array_equal(before.placement.is_present, request.placement.is_present)
        and _all_have_full_choice(before)
        and _all_have_full_choice(request)
        and np.array_equal(
            _budgets_from(request.epoch, before), _budgets_from(request.epoch, request)
        )
        and np.array_equal(before.arms.origin, request.arms.origin)
        and np.array_equal(before.arms.weights, request.arms.weights)
        and np.array_equal(before.arms.sizes, request.arms.sizes)
        and np.allclose(last.block.balances[0], request.balances, rtol=SPENT, atol=0.0)
    )


def _all_have_full_choice(request: Request) -> bool:
    return bool(request.restrictions.is_free.all() and not request.restrictions.barred.any())


def _budgets_from(epoch: int, request: Request) -> Floats:
    model = request.arms.model
    return np.broadcast_to(model.budgets, (model.horizon, model.n_resources))[epoch:]


def _describe_restart(last: LastCall, request: Request, ruled_out: Ints) -> str:
    model = request.base_model
    arm = ruled_out[0]
    state = model.states[request.arms.origin[last.request.states[arm]]]
    next_state = model.states[request.arms.origin[request.states[arm]]]
    action = model.actions[last.actions[arm]]
    others = f" ({len(ruled_out)} arms made such moves)" if len(ruled_out) > 1 else ""
    return (
        f"arm {arm} went from {state!r} to {next_state!r} under action {action!r} of epoch "
        f"{last.request.epoch}, which the model rules out{others}; this policy follows each "
        f"arm's moves, so it starts afresh at epoch {request.epoch}"
    )
