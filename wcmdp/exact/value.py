"""The expected reward per arm of a policy, or of the best one, without sampling."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import cast

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.counting.optimum import optimal_value
from wcmdp.counting.stages import make_stages
from wcmdp.counting.work import Meter
from wcmdp.decisions.policy import (
    Choice,
    Policy,
    PopulationPolicy,
    SeesMoves,
    check_policy,
    ready,
    trains,
    whole_actions,
)
from wcmdp.errors import NotApplicableError
from wcmdp.exact.evaluation import Chooser, policy_value
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.budgets import with_balances


def exact_value(
    model: Model, n: int, policy: Policy | None = None, *, solver: str = "structured"
) -> float:
    """The expected reward per arm of a policy, or of the best one, without sampling.

    Args:
        model: the model.
        n: the number of arms. The value is that of `Problem(model, n).model`.
        policy: the policy; None for the optimum.
        solver: the policy's LP solver.

    Returns:
        The reward per arm, summed over the horizon.

    Raises:
        TooLargeError: there are too many populations.
        NotApplicableError: the policy does not apply, or its decisions have no known law.

    Examples:
        >>> round(wcmdp.exact_value(wcmdp.families.two_state(budget=0.5), n=2), 6)
        0.875
    """
    problem = Problem(model, n, solver)
    meter = Meter(
        f"too large for an exact value: n={problem.n:,}, {model.n_states:,} states, "
        f"{model.n_actions} actions and {model.horizon:,} epochs"
    )
    if policy is None:
        return optimal_value(problem, meter)
    if not trains(policy):
        _chooser(policy)  # raises if its decisions have no known law
    stages = make_stages(problem, meter)
    check_policy(policy, model)  # after the quick refusals, since this and training take seconds
    trained = ready(policy, problem).policy
    return policy_value(problem, _chooser(trained), stages, meter)


def _chooser(policy: Policy) -> Chooser:
    """The function that lists a policy's decisions with their chances."""
    if hasattr(policy, "choices"):
        return policy.choices
    if hasattr(policy, "start"):
        raise _unknown_law(policy, "does not list its decisions")
    if isinstance(policy, SeesMoves):
        raise _unknown_law(policy, "remembers the moves that it sees")
    return partial(_sure_choice, cast(PopulationPolicy, policy))


def _sure_choice(
    policy: PopulationPolicy, problem: Problem, epoch: int, counts: Ints, memory: Hashable
) -> Iterator[Choice]:
    """The one decision of a policy that shows no sign of chance or memory."""
    model = with_balances(problem.model, epoch, problem.balances / problem.n)
    shape = (len(counts), problem.model.n_actions)
    seeds = np.random.SeedSequence(0)
    rng = np.random.default_rng(seeds)
    state_before = rng.bit_generator.state

    def decide() -> Ints:
        decision = policy.decide(model, epoch, counts.copy(), rng)
        return whole_actions(decision, shape, epoch).copy()

    actions = decide()
    if rng.bit_generator.state != state_before or seeds.n_children_spawned:
        raise _unknown_law(policy, f"draws from its rng at epoch {epoch}")
    if not np.array_equal(actions, decide()):
        raise _unknown_law(policy, f"gave two answers for one population at epoch {epoch}")
    yield Choice(1.0, actions)


def _unknown_law(policy: Policy, why: str) -> NotApplicableError:
    return NotApplicableError(
        f"exact_value needs the law of each decision, but {type(policy).__name__} {why}; "
        "add a method `choices(problem, epoch, counts, memory)` to it, or simulate"
    )
