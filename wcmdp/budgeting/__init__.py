"""What budget a model's targets take: on average, by the relaxation, or with a chance."""

from functools import partial

import numpy as np

from wcmdp import checks, limits
from wcmdp.budgeting.search import Range, ample_budget, least_with_chance, read_chance
from wcmdp.budgeting.trials import Simulated, Trial
from wcmdp.decisions.policy import Policy, check_policy
from wcmdp.errors import ModelError
from wcmdp.lp.problem import Problem
from wcmdp.lp.targets import least_on_average, resource_of, with_penalties
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import beside_exact
from wcmdp.policies.lp_update import USUAL_MARGIN, LPUpdate


def least_budget(
    model: Model,
    resource: int | str = 0,
    *,
    chance: float | None = None,
    n: int | None = None,
    policy: Policy | None = None,
    seed: int = 0,
    solver: str = "structured",
) -> float:
    """The least budget, per arm and the same in every epoch, that meets all targets.

    The other resources keep their budgets. The answer is never less than what spending the exact
    budgets may take of this resource.

    Without `chance`, some plan meets the targets in expectation, and the penalties play no part.
    Real arms on that budget will often miss them.

    With `chance`, the policy meets all targets in every epoch with that chance. The budget is found
    by simulation, so the true chance of a miss is within about a fifth of the one asked for.

    Args:
        model: a model with targets.
        resource: the resource's index or label.
        chance: from 0.001 to 0.999.
        n: the number of arms, which `chance` needs.
        policy: for `chance`; by default `LPUpdate(rounding="knapsack", margin=1.5)`.
        seed: of the random streams, which all trial budgets share.
        solver: "structured", "highs", "pulp" or "pulp:NAME".

    Returns:
        The budget, or infinity if no budget of this resource is enough.

    Raises:
        ModelError: the model has no targets, or an argument is wrong.
        NotApplicableError: the policy does not apply, or would rather pay a penalty on any budget.

    Examples:
        >>> round(wcmdp.least_budget(wcmdp.families.bridges()), 6)
        0.198854
    """
    index = resource_of(model, resource)
    if chance is None:
        if n is not None or policy is not None:
            raise ModelError("n and policy go with chance=; without it the budget is the plan's")
        return least_on_average(model, index, solver)

    chance = read_chance(chance)
    if n is None:
        raise ModelError("a chance depends on the number of arms; give n=")
    n = checks.whole("n", n, 1, limits.MAX_ARMS)
    seed = checks.whole("seed", seed)
    if policy is None:
        policy = LPUpdate(rounding="knapsack", margin=USUAL_MARGIN)
    check_policy(policy, model)
    budgets = Range(
        lowest=beside_exact(model, index, 0),
        on_average=least_on_average(model, index, solver),
        ample=ample_budget(model, index),
    )
    trial_at = partial(_trial, with_penalties(model), index, n, policy, seed, solver)
    return least_with_chance(trial_at, chance, budgets, n)


def _trial(
    model: Model, resource: int, n: int, policy: Policy, seed: int, solver: str, budget: float
) -> Trial:
    budgets = np.array(model.budgets)
    budgets[..., resource] = budget
    return Simulated(Problem(replace_unchecked(model, budgets=budgets), n, solver), policy, seed)
