"""Solve the relaxation, and put the rank test, the overlaps and the bounds together."""

from typing import Any

from wcmdp.arm import Arm, pack
from wcmdp.diagnosis import coupling, face, rank
from wcmdp.diagnosis.bounds import coefficients
from wcmdp.diagnosis.result import Diagnosis
from wcmdp.diagnosis.targets import on_targets
from wcmdp.kernels.earnings import rescaled
from wcmdp.lp.out_of_reach import least_budgets
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation, check_root, solve_relaxation
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model, doubts
from wcmdp.model.budgets import perfect_rounding
from wcmdp.policies.lookahead import MAX_EPOCHS, MAX_VARIABLES
from wcmdp.solvers import check_solver


def diagnose(
    model: Model,
    n: int | None = None,
    *,
    solver: str = "structured",
    root: Relaxation | None = None,
) -> Diagnosis:
    """Say what to expect of a model, without simulating it.

    Args:
        model: the model.
        n: with it, the model that N arms face is diagnosed: `Problem(model, n).model`.
        solver: "structured", "highs", "pulp" or "pulp:NAME".
        root: that model's relaxation, if it is already solved.

    Returns:
        The findings. Print it for sentences.

    Raises:
        ModelError: an argument is wrong.
        SolverError: no solver gave a certified optimum.

    Examples:
        >>> found = wcmdp.diagnose(wcmdp.families.two_state(budget=0.5))
        >>> found.non_degenerate, found.predicted_rate
        (False, '1/√N')
    """
    check_solver(solver)
    chosen = [name for name, target in model.targets.items() if target.penalty is None]
    model = with_penalties(model)
    if n is not None:
        problem = Problem(model, n, solver)
        model, n = problem.model, problem.n
    arm = pack(model)
    if root is None:
        root = solve_relaxation(arm, model.initial, 0, solver)
    check_root(root, model, 0)
    facts: dict[str, Any] = {
        "bound": root.value,
        "perfect_rounding": perfect_rounding(model, n),
        "warnings": tuple(map(str, doubts.about(model))),
        "n": n,
        "fits_lookahead": model.horizon <= MAX_EPOCHS and arm.rewards.size <= MAX_VARIABLES,
    }
    if model.plain:
        return Diagnosis(**facts, **_by_the_theory(model, rescaled(arm, root.plan), root))
    least = least_budgets(model, solver) if model.targets else ()
    unknown: dict[str, Any] = dict.fromkeys(Diagnosis.__dataclass_fields__) | {
        "rank_failures": (),
        "theory_applies": False,
    }
    lines = tuple(on_targets(model, root, least, chosen, solver))
    facts |= {"least_budgets": least, "on_targets": lines}
    return Diagnosis(**unknown | facts)


def _by_the_theory(model: Model, arm: Arm, root: Relaxation) -> dict[str, Any]:
    found = rank.pattern_of(arm, root.plan)
    outer = face.outer_pattern(arm, root, found)
    optimal = face.explore(arm, root, found, outer)
    plan_failures = rank.dependent_budgets(arm, found)
    failures = plan_failures and rank.dependent_budgets(arm, optimal.pattern)

    gamma = coupling.gamma(model, arm)
    fixed, feedback = _overlaps(model, arm, gamma)
    constants = coefficients(arm, gamma, feedback)
    return dict(  # noqa: C408
        non_degenerate=not failures,
        conclusive=not failures or optimal.widest or bool(rank.dependent_budgets(arm, outer)),
        unique=optimal.unique,
        plan_full_rank=not plan_failures,
        rank_failures=rank.describe(model, optimal.pattern, failures),
        narrowly_non_degenerate=rank.narrowly_non_degenerate(optimal.pattern),
        gamma=gamma,
        tau=fixed.tau if fixed else None,
        lambda_tau=fixed.value if fixed else None,
        feedback_tau=feedback.tau if feedback else None,
        feedback_lambda=feedback.value if feedback else None,
        theorem1_coefficient=constants.theorem1,
        theorem2_coefficient=constants.theorem2,
        sqrt_coefficient=constants.sqrt,
        linear_coefficient=constants.linear,
    )


def _overlaps(
    model: Model, arm: Arm, gamma: float | None
) -> tuple[coupling.Overlap | None, coupling.Overlap | None]:
    """The paper's λ^τ, and its counterpart under feedback. At τ = 1 both are γ."""
    one_step = coupling.Overlap(1, gamma) if gamma else None
    transitions = coupling.small_transitions(model, arm)
    if transitions is None:
        return one_step, one_step
    fixed = one_step or coupling.first_lambda(transitions)
    return fixed, coupling.best_feedback(transitions, one_step, model.horizon)
