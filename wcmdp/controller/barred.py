"""*Barred* arms, which must rest in this epoch, and may act again in the next.

They start in copies of their states that only rest, and that lead back to the originals. The
relaxation of that model is the plan for all arms. The policy then decides for the eligible arms
alone, on the model's own states: with all of this epoch's budgets, and what the plan's barred arms
leave of the later ones and of the targets. Any optimum of that smaller relaxation completes an
optimum of the whole.
"""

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
    """Return the plan for all arms, at the original states, and the barred arms' part in it.

    That part is [epoch, resource or target]: what they use of each budget, and then what they add
    to each target's measure.
    """
    _check_exact_budgets(full, request)
    model = full.model
    barred = request.counts(~request.eligible)
    with_copies, is_original = with_barred(model, full.start - barred, barred)
    solved = relax(with_copies, epoch=full.epoch, solver=full.solver_name)
    relaxation = replace(
        solved,
        labels=(model.states, model.actions),
        plan=solved.plan[:, is_original],
        state_values=solved.state_values[:, is_original],
        reduced_costs=solved.reduced_costs[:, is_original],
    )
    return relaxation, _expected_use(model, full.epoch, relaxation.plan, barred)


def among_eligible(
    full: Problem, request: Request, barred_use: Floats, policy: Policy
) -> Problem | None:
    """Return the problem that the policy gets, or None if no arm is eligible.

    `barred_use` is the barred arms' part, from `plan_with_barred`.
    """
    if not request.eligible.any():
        return None
    totals = full.n * full.model.budgets
    barred_costs, barred_measures = np.hsplit(barred_use, [full.model.n_resources])
    remaining = totals - barred_costs
    remaining[full.epoch :] = without_debts(remaining[full.epoch :], full.model.carry)
    try:
        problem = _eligible_problem(full, request, remaining, barred_measures)
        check_policy(policy, problem.model)
    except NotApplicableError:  # a policy for the long run takes one budget for all epochs
        return _eligible_problem(full, request, totals, barred_measures)
    return problem


def _eligible_problem(
    full: Problem, request: Request, totals: Floats, barred_measures: Floats
) -> Problem:
    """Return the problem of the eligible arms alone, who together have the budgets `totals`.

    Each target's level is lowered by the barred arms' measure [epoch, target].
    """
    counts = request.counts(request.eligible)
    n = int(counts.sum())
    targets = {}
    for k, (name, target) in enumerate(full.model.targets.items()):
        remaining = full.n * target.level - barred_measures[:, k]
        targets[name] = target.at_level(remaining / n)
    model = replace_unchecked(full.model, initial=counts / n, budgets=totals / n, targets=targets)
    return Problem(model, n, full.solver_name, epoch=full.epoch)


def _check_exact_budgets(full: Problem, request: Request) -> None:
    """Refuse an exact budget that the eligible arms cannot spend in this epoch."""
    model = full.model
    totals = np.zeros((model.horizon, model.n_resources))
    totals[full.epoch] = full.n * model.at(full.epoch).budgets
    if not totals[:, model.exact].any():
        return
    if not request.eligible.any():
        raise NotApplicableError("no arm is eligible, so an exact budget cannot be spent")
    no_measures = np.zeros((model.horizon, len(model.targets)))
    try:
        _eligible_problem(full, request, totals, no_measures)  # a problem checks its exact budgets
    except NotApplicableError as error:
        raise NotApplicableError(
            f"with {request.eligible.sum():,} of {full.n:,} arms eligible, {error}"
        ) from None


def _expected_use(model: Model, first_epoch: int, plan: Floats, barred: Ints) -> Floats:
    """Return the costs and measures [epoch, resource or target] of the arms `barred` [state].

    They rest in the first epoch, and then do as the plan's other arms do.
    """
    measures = model.caps.signs[:, None, None] * model.caps.measures  # a floor's has its own sign
    use = np.zeros((model.horizon, model.n_resources + len(measures)))
    arms = barred.astype(float)
    for epoch, step in enumerate(plan, first_epoch):
        action_chances = np.zeros_like(step)
        action_chances[:, 0] = 1.0  # also in a state that the plan leaves empty
        if epoch > first_epoch:
            shares = step.sum(axis=1, keepdims=True)
            np.divide(step, shares, out=action_chances, where=shares > 0)
        actions = arms[:, None] * action_chances
        data = model.at(epoch)
        use[epoch] = (np.vstack([data.costs, measures]) * actions).sum(axis=(1, 2))
        arms = actions.ravel() @ data.transitions
    return use
