"""Solve the relaxation, and put the rank test, the overlaps and the bounds together."""

from dataclasses import replace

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
from wcmdp.support.stages import stage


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
    with_default_penalty = [
        name for name, target in model.targets.items() if target.penalty is None
    ]
    model = with_penalties(model)
    if n is not None:
        problem = Problem(model, n, solver)
        model = problem.model
        n = problem.n
    arm = pack(model)
    if root is None:
        root = solve_relaxation(arm, model.initial, 0, solver)
    check_root(root, model, 0)

    diagnosis = _without_theory(model, arm, root, n)
    if model.plain:
        arm = rescaled(arm, root.plan)
        diagnosis = replace(diagnosis, theory_applies=True)
        diagnosis = _with_rank_test(diagnosis, model, arm, root)
        return _with_bound_on_gap(diagnosis, model, arm)
    if model.targets:
        with stage("finding the least budgets"):
            least = least_budgets(model, solver)
        sentences = tuple(on_targets(model, root, least, with_default_penalty, solver))
        return replace(diagnosis, least_budgets=least, on_targets=sentences)
    return diagnosis


def _without_theory(model: Model, arm: Arm, root: Relaxation, n: int | None) -> Diagnosis:
    """Return what can be said of any model. The fields on the theorems are None."""
    return Diagnosis(
        bound=root.value,
        perfect_rounding=perfect_rounding(model, n),
        warnings=tuple(str(doubt) for doubt in doubts.about(model)),
        n=n,
        fits_lookahead=model.horizon <= MAX_EPOCHS and arm.rewards.size <= MAX_VARIABLES,
        theory_applies=False,
        non_degenerate=None,
        conclusive=None,
        unique=None,
        plan_full_rank=None,
        rank_failures=(),
        narrowly_non_degenerate=None,
        gamma=None,
        tau=None,
        lambda_tau=None,
        feedback_tau=None,
        feedback_lambda=None,
        theorem1_coefficient=None,
        theorem2_coefficient=None,
        sqrt_coefficient=None,
        linear_coefficient=None,
    )


@stage("testing for degeneracy")
def _with_rank_test(diagnosis: Diagnosis, model: Model, arm: Arm, root: Relaxation) -> Diagnosis:
    """Add whether the root's plan passes the rank test, and whether any optimal plan does."""
    root_pattern = rank.pattern_of(arm, root.plan)
    outer_pattern = face.outer_pattern(arm, root, root_pattern)
    optimal = face.explore(arm, root, root_pattern, outer_pattern)

    # A wider pattern passes wherever a narrower one does.
    root_failures = rank.dependent_budgets(arm, root_pattern)
    failures = rank.dependent_budgets(arm, optimal.pattern) if root_failures else {}
    conclusive = True
    if failures and not optimal.is_widest:  # then only a failure of the outer pattern settles it
        conclusive = bool(rank.dependent_budgets(arm, outer_pattern))
    return replace(
        diagnosis,
        non_degenerate=not failures,
        conclusive=conclusive,
        unique=optimal.is_unique,
        plan_full_rank=not root_failures,
        rank_failures=rank.describe(model, optimal.pattern, failures),
        narrowly_non_degenerate=rank.narrowly_non_degenerate(optimal.pattern),
    )


@stage("bounding the gap")
def _with_bound_on_gap(diagnosis: Diagnosis, model: Model, arm: Arm) -> Diagnosis:
    """Add the overlaps, and the coefficients of the bound that they give."""
    gamma = coupling.gamma(model, arm)
    open_loop, feedback = _overlaps(model, arm, gamma)
    constants = coefficients(arm, gamma, feedback)
    return replace(
        diagnosis,
        gamma=gamma,
        tau=open_loop.tau if open_loop else None,
        lambda_tau=open_loop.value if open_loop else None,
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
    """Return the paper's λ^τ, and its counterpart under feedback. At τ = 1 both are γ."""
    one_step = coupling.Overlap(1, gamma) if gamma else None
    transitions = coupling.small_transitions(model, arm)
    if transitions is None:
        return one_step, one_step
    open_loop = one_step or coupling.first_lambda(transitions)
    return open_loop, coupling.best_feedback(transitions, one_step, model.horizon)
