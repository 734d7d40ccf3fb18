"""*Held* arms, whose action in this epoch is fixed: by a commitment, or because they must rest.

They start in copies of their states that allow only that action, and that lead back to the
originals. The relaxation of that model is the plan for all arms. The policy then decides for the
free arms alone, on the model's own states: with what the held arms leave of this epoch's budgets,
and by the plan, of the later ones and of the targets. Any optimum of that smaller relaxation
completes an optimum of the whole.
"""

from dataclasses import replace

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.controller.request import Request
from wcmdp.decisions.policy import Policy, check_policy
from wcmdp.errors import ModelError, NotApplicableError
from wcmdp.limits import fits
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation, relax
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import without_debts
from wcmdp.model.transforms.held import with_held


def plan_with_held(full: Problem, request: Request) -> Relaxation:
    """Return the plan for all arms. In its first epoch it has only the free ones."""
    _check_budgets(full, request)
    model = full.model
    wider = with_held(model, full.epoch, request.free_counts(), request.held_counts())
    solved = relax(wider.model, epoch=full.epoch, solver=full.solver_name)
    return replace(
        solved,
        labels=(model.states, model.actions),
        plan=solved.plan[:, wider.originals],
        state_values=solved.state_values[:, wider.originals],
        reduced_costs=solved.reduced_costs[:, wider.originals],
    )


def among_free(full: Problem, request: Request, plan: Relaxation, policy: Policy) -> Problem | None:
    """Return the problem that the policy gets, or None if no arm is free."""
    if not request.restrictions.is_free.any():
        return None
    totals = full.n * full.model.budgets
    held_use = _expected_use(full.model, full.epoch, plan.plan, request.held_counts())
    held_costs, held_measures = np.hsplit(held_use, [full.model.n_resources])
    remaining = totals - held_costs
    remaining[full.epoch :] = without_debts(remaining[full.epoch :], full.model.carry)
    try:
        problem = _free_problem(full, request, remaining, held_measures)
        check_policy(policy, problem.model)
    except NotApplicableError:  # a policy for the long run takes one budget for all epochs
        remaining = np.maximum(totals - held_costs[full.epoch], 0.0)
        return _free_problem(full, request, remaining, held_measures)
    return problem


def _free_problem(
    full: Problem, request: Request, totals: Floats, held_measures: Floats
) -> Problem:
    """Return the problem of the free arms alone, who together have the budgets `totals`.

    Each target's level is lowered by the held arms' measure [epoch, target].
    """
    counts = request.free_counts()
    n = int(counts.sum())
    targets = {}
    for k, (name, target) in enumerate(full.model.targets.items()):
        remaining = full.n * target.level - held_measures[:, k]
        targets[name] = target.at_level(remaining / n)
    model = replace_unchecked(full.model, initial=counts / n, budgets=totals / n, targets=targets)
    return Problem(model, n, full.solver_name, epoch=full.epoch)


def _check_budgets(full: Problem, request: Request) -> None:
    """Refuse commitments that overdraw a budget, and an exact one that free arms cannot spend."""
    model = full.model
    rules = full.rules(full.epoch)
    committed = (rules.costs * request.held_counts()).sum(axis=(1, 2))
    for name, cost, limit in zip(model.resources, committed, rules.limits, strict=True):
        if not fits(cost, limit, False):
            raise ModelError(
                f"the committed work costs {cost:,.12g} of {name!r}, and this epoch has "
                f"{limit:,.12g}; it overdraws by {cost - limit:,.8g}"
            )

    totals = np.zeros((model.horizon, model.n_resources))
    totals[full.epoch] = np.where(fits(committed, rules.limits, True), 0, rules.limits - committed)
    if not totals[:, model.exact].any():
        return
    n_free = request.restrictions.is_free.sum()
    if not n_free:
        raise NotApplicableError("no arm is eligible, so an exact budget cannot be spent")
    no_measures = np.zeros((model.horizon, len(model.targets)))
    try:
        _free_problem(full, request, totals, no_measures)  # a problem checks its exact budgets
    except NotApplicableError as error:
        raise NotApplicableError(f"with {n_free:,} of {full.n:,} arms eligible, {error}") from None


def _expected_use(model: Model, first_epoch: int, plan: Floats, held: Ints) -> Floats:
    """Return the costs and measures [epoch, resource or target] of the arms `held` [state, action].

    After the first epoch, they do as the plan's other arms do.
    """
    measures = model.caps.signs[:, None, None] * model.caps.measures  # a floor's has its own sign
    use = np.zeros((model.horizon, model.n_resources + len(measures)))
    actions = held.astype(float)
    arms = actions.sum(axis=1)
    for epoch, step in enumerate(plan, first_epoch):
        if epoch > first_epoch:
            action_chances = np.zeros_like(step)
            action_chances[:, 0] = 1.0  # in a state that the plan leaves empty
            shares = step.sum(axis=1, keepdims=True)
            np.divide(step, shares, out=action_chances, where=shares > 0)
            actions = arms[:, None] * action_chances
        data = model.at(epoch)
        use[epoch] = (np.vstack([data.costs, measures]) * actions).sum(axis=(1, 2))
        arms = actions.ravel() @ data.transitions
    return use
