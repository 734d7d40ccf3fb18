"""Arms that must rest in this epoch, and may act again in the next.

They start in copies of their states that only rest, and that lead back to the originals. The
relaxation of that model is the plan for all arms. The policy then decides for the eligible arms
alone, on the model's own states: with all of this epoch's budgets, and what the plan's barred arms
leave of the later ones. Any optimum of that smaller relaxation completes an optimum of the whole.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.decisions.policy import Policy, check_policy
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.arm import pack
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation, solve_relaxation
from wcmdp.model import Model, changed


def plan_with_barred(whole: Problem, request: Request) -> tuple[Relaxation, Floats]:
    """The plan at the original states, and the amounts [epoch, resource] that barred arms take."""
    model, barred = whole.model, request.counts(~request.eligible)
    _check_exact(whole, request)
    # A copy stands beside its original, since the solver finds types by their runs of states.
    origin = np.repeat(np.arange(model.n_states), 1 + (barred > 0))
    is_copy = np.append(False, np.diff(origin) == 0)
    start = np.where(is_copy, barred[origin], (whole.start - barred)[origin]) / whole.n
    arm = pack(_with_copies(model, origin, is_copy))
    solved = solve_relaxation(arm, start, whole.epoch, whole.solver_name)
    arrays = ("plan", "state_values", "reduced_costs")
    plan = replace(solved, **{name: vars(solved)[name][:, ~is_copy] for name in arrays})
    return plan, _taken(model, whole.epoch, plan.plan, barred)


def among_eligible(
    whole: Problem, request: Request, taken: Floats, policy: Policy
) -> Problem | None:
    """The problem that the policy gets, or None if no arm is eligible."""
    if not request.eligible.any():
        return None
    amounts = whole.n * whole.model.budgets
    with suppress(NotApplicableError):  # a policy for the long run takes one budget for all epochs
        problem = _eligible_problem(whole, request, np.maximum(amounts - taken, 0.0))
        check_policy(policy, problem.model)
        return problem
    return _eligible_problem(whole, request, amounts)


def _eligible_problem(whole: Problem, request: Request, amounts: Floats) -> Problem:
    counts = request.counts(request.eligible)
    n = int(counts.sum())
    model = changed(whole.model, initial=counts / n, budgets=amounts / n)
    return Problem(model, n, whole.solver_name, epoch=whole.epoch)


def _check_exact(whole: Problem, request: Request) -> None:
    """Refuse an exact budget that the eligible arms cannot spend in this epoch."""
    model, epoch = whole.model, whole.epoch
    amounts = np.zeros((model.horizon, model.n_resources))
    amounts[epoch] = whole.n * model.at(epoch).budgets
    if not amounts[:, model.exact].any():
        return
    if not request.eligible.any():
        raise NotApplicableError("no arm is eligible, so an exact budget cannot be spent")
    try:
        _eligible_problem(whole, request, amounts)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"with {request.eligible.sum():,} of {whole.n:,} arms eligible, {error}"
        ) from None


def _with_copies(model: Model, origin: Ints, is_copy: Bools) -> Model:
    """Enough of a model to be packed: state i is like `origin[i]`, but a copy only rests."""
    pairs = (origin[:, None] * model.n_actions + np.arange(model.n_actions)).ravel()
    originals, matrices = np.flatnonzero(~is_copy), {}
    for key, matrix in {id(matrix): matrix for matrix in model._stacked}.items():
        rows = matrix[pairs]
        parts = rows.data, originals[rows.indices], rows.indptr
        matrices[key] = sparse.csr_array(parts, (len(pairs), len(origin)))
    allowed = model.allowed.take(origin, axis=-2)
    allowed[..., is_copy, 1:] = False
    return changed(
        model,
        _stacked=tuple(matrices[id(matrix)] for matrix in model._stacked),
        rewards=model.rewards.take(origin, axis=-2),
        costs=model.costs.take(origin, axis=-2),
        allowed=allowed,
        terminal=None if model.terminal is None else model.terminal[origin],
        states=tuple(model.states[state] for state in origin),
    )


def _taken(model: Model, first: int, plan: Floats, barred: Ints) -> Floats:
    """What the barred arms use if they rest at first, and then do as the plan's other arms do."""
    taken, arms = np.zeros((model.horizon, model.n_resources)), barred.astype(float)
    for epoch, step in enumerate(plan, first):
        data, mass = model.at(epoch), step.sum(axis=1, keepdims=True)
        chances = np.zeros_like(step)
        chances[:, 0] = 1.0
        np.divide(step, mass, out=chances, where=(mass > 0) & (epoch > first))
        pairs = arms[:, None] * chances
        taken[epoch], arms = (data.costs * pairs).sum(axis=(1, 2)), pairs.ravel() @ data.transitions
    return taken
