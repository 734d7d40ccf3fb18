"""Arms that must rest in this epoch, and may act again in the next.

They start in copies of their states that only rest, and that lead back to the originals. The
relaxation of that model is the plan for all arms. The policy then decides for the eligible arms
alone, on the model's own states: with all of this epoch's budgets, and what the plan's barred arms
leave of the later ones and of the targets. Any optimum of that smaller relaxation
completes an optimum of the whole.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.decisions.policy import Policy, check_policy
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation, relax
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import without_debts
from wcmdp.model.transforms.barred import with_barred


def plan_with_barred(full: Problem, request: Request) -> tuple[Relaxation, Floats]:
    """The plan at the original states, and what barred arms take [epoch, resource or target]."""
    model, barred = full.model, request.counts(~request.eligible)
    _check_exact(full, request)
    wider, own = with_barred(model, full.start - barred, barred)
    solved = relax(wider, epoch=full.epoch, solver=full.solver_name)
    arrays = {k: getattr(solved, k)[:, own] for k in ("plan", "state_values", "reduced_costs")}
    plan = replace(solved, labels=(model.states, model.actions), **arrays)
    return plan, _taken(model, full.epoch, plan.plan, barred)


def among_eligible(
    full: Problem, request: Request, taken: Floats, policy: Policy
) -> Problem | None:
    """The problem that the policy gets, or None if no arm is eligible."""
    if not request.eligible.any():
        return None
    amounts = full.n * full.model.budgets
    used, measured = np.hsplit(taken, [full.model.n_resources])
    left = amounts - used
    left[full.epoch :] = without_debts(left[full.epoch :], full.model.carry)
    with suppress(NotApplicableError):  # a policy for the long run takes one budget for all epochs
        problem = _eligible_problem(full, request, left, measured)
        check_policy(policy, problem.model)
        return problem
    return _eligible_problem(full, request, amounts, measured)


def _eligible_problem(
    full: Problem, request: Request, amounts: Floats, measured: Floats
) -> Problem:
    counts = request.counts(request.eligible)
    n = int(counts.sum())
    targets = {
        name: target.at_level((full.n * target.level - others) / n)
        for (name, target), others in zip(full.model.targets.items(), measured.T, strict=True)
    }
    model = replace_unchecked(full.model, initial=counts / n, budgets=amounts / n, targets=targets)
    return Problem(model, n, full.solver_name, epoch=full.epoch)


def _check_exact(full: Problem, request: Request) -> None:
    """Refuse an exact budget that the eligible arms cannot spend in this epoch."""
    model, epoch = full.model, full.epoch
    amounts = np.zeros((model.horizon, model.n_resources))
    amounts[epoch] = full.n * model.at(epoch).budgets
    if not amounts[:, model.exact].any():
        return
    if not request.eligible.any():
        raise NotApplicableError("no arm is eligible, so an exact budget cannot be spent")
    try:
        _eligible_problem(full, request, amounts, 0 * model.caps.penalties)
    except NotApplicableError as error:
        raise NotApplicableError(
            f"with {request.eligible.sum():,} of {full.n:,} arms eligible, {error}"
        ) from None


def _taken(model: Model, first: int, plan: Floats, barred: Ints) -> Floats:
    """What the barred arms use if they rest at first, and then do as the plan's other arms do."""
    measures = model.caps.signs[:, None, None] * model.caps.measures
    taken, arms = np.zeros((model.horizon, model.n_resources + len(measures))), barred.astype(float)
    for epoch, step in enumerate(plan, first):
        data, mass = model.at(epoch), step.sum(axis=1, keepdims=True)
        chances = np.zeros_like(step)
        chances[:, 0] = 1.0
        np.divide(step, mass, out=chances, where=(mass > 0) & (epoch > first))
        pairs = arms[:, None] * chances
        taken[epoch] = (np.vstack([data.costs, measures]) * pairs).sum(axis=(1, 2))
        arms = pairs.ravel() @ data.transitions
    return taken
