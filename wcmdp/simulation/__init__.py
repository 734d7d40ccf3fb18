"""Simulate a policy on population counts, in blocks of replicas."""

from collections.abc import Mapping
from typing import Any

from wcmdp import checks, limits
from wcmdp.decisions.policy import Policy, check_policy, ready
from wcmdp.environments import Truth, world_of
from wcmdp.environments.world import World
from wcmdp.errors import ModelError
from wcmdp.lp.out_of_reach import out_of_reach
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.recorders.actions import Actions, check_record_size
from wcmdp.recorders.standard import STANDARD
from wcmdp.simulation.blocks import run_blocks
from wcmdp.simulation.replicas import Replicas
from wcmdp.statistics import compare_gaps
from wcmdp.statistics.targets_first import TARGET_COLUMNS, compare_targets_first, failures
from wcmdp.support.counters import INCIDENTS, describe_incidents
from wcmdp.support.warning import warn


def simulate(
    model: Model,
    policy: Policy,
    n: int = 1000,
    replicas: int = 500,
    seed: int = 0,
    *,
    solver: str = "structured",
    record: bool = False,
    truth: Truth = None,
) -> Replicas:
    """Run a policy on N arms, many times.

    Args:
        model: the model that the policy plans on.
        policy: a policy, such as `LPUpdate()`.
        n: the number of arms.
        replicas: the number of runs, at most 10⁸.
        seed: of the random streams.
        solver: "structured", "highs", "pulp" or "pulp:NAME".
        record: whether to keep every epoch's actions. Take a record of over 2 GB in parts, with
            `run_replicas`.
        truth: the model by which the arms really start, move and earn; the gap is then against its
            bound. A function of a seed gives each replica its own, and "posterior" draws one for
            each from a fitted model.

    Returns:
        Each replica's reward, gap and counters.

    Raises:
        ModelError: an argument is wrong.
        NotApplicableError: the policy does not apply to the model.
        TooLargeError: the record would be too large.
        InfeasibleActionError: the policy's actions break a rule.
        SolverError: no solver gave a certified optimum.

    Examples:
        >>> coin = wcmdp.families.two_state(budget=0.5)
        >>> row = wcmdp.simulate(coin, wcmdp.LPUpdate(), n=100, replicas=2000).summary()
        >>> round(row["bound"], 6), round(row["gap_mean"], 2)
        (1.0, 0.02)
    """
    replicas = checks.whole("replicas", replicas, 1, limits.MAX_REPLICAS)
    problem = _planned_problem(model, n, solver, truth)
    result = run_replicas(problem, policy, 0, replicas, seed, record=record, truth=truth)
    _warn_of_incidents(result)
    return result


def compare(
    model: Model,
    policies: Mapping[str, Policy],
    n: int = 1000,
    replicas: int = 500,
    seed: int = 0,
    *,
    solver: str = "structured",
    truth: Truth = None,
) -> dict[str, Any]:
    """Each pair of policies' difference in gap, on shared random streams.

    Args:
        model: the model that the policies plan on.
        policies: two or more, each under its name.
        n: the number of arms.
        replicas: the runs of each policy.
        seed: of the random streams.
        solver: "structured", "highs", "pulp" or "pulp:NAME".
        truth: as in `simulate`.

    Returns:
        A table with the columns of comparisons.parquet. A negative `difference` means that `policy`
        is better than `other`. Where a target has no penalty of its own, read `chance_difference`
        and `unpenalised_difference` instead, which are then positive.

    Raises:
        ModelError: an argument is wrong.
        NotApplicableError: a policy does not apply to the model.

    Examples:
        >>> policies = {"lp_update": wcmdp.LPUpdate(), "rest": wcmdp.Rest()}
        >>> pairs = wcmdp.compare(wcmdp.families.two_state(), policies, n=100, replicas=50)
        >>> pairs["policy"], pairs["other"], round(pairs["difference"][0], 2)
        (['lp_update'], ['rest'], -0.6)
    """
    named = isinstance(policies, Mapping) and all(isinstance(name, str) for name in policies)
    if not named or len(policies) < 2:
        raise ModelError(
            f"policies is {policies!r}; expected two or more, each under a name, as in "
            "{'lp_update': wcmdp.LPUpdate(), 'myopic': wcmdp.Myopic()}"
        )
    replicas = checks.whole("replicas", replicas, 1, limits.MAX_REPLICAS)
    for policy in policies.values():
        check_policy(policy, model)
    problem = _planned_problem(model, n, solver, truth)
    first_targets = _targets_coming_first(model, problem, world_of(truth))
    gaps, failed, unpenalised = {}, {}, {}
    for name, policy in policies.items():
        result = run_replicas(problem, policy, 0, replicas, seed, truth=truth)
        _warn_of_incidents(result)
        gaps[name] = result.gap
        if first_targets and result.misses is not None:
            failed[name] = failures(result.misses, first_targets)
            unpenalised[name] = result.reward + result.penalty
    pairs = [pair | dict.fromkeys(TARGET_COLUMNS) for pair in compare_gaps([gaps], result.scale)]
    if first_targets:
        on_targets = compare_targets_first([failed], [unpenalised], result.scale)
        pairs = [pair | columns for pair, columns in zip(pairs, on_targets, strict=True)]
    rows = [{"instance": model.name, "n": problem.n} | pair for pair in pairs]
    return {column: [row[column] for row in rows] for column in rows[0]}


def run_replicas(
    problem: Problem,
    policy: Policy,
    first: int,
    count: int,
    seed: int,
    *,
    record: bool = False,
    truth: Truth = None,
) -> Replicas:
    """A range of `simulate`'s replicas. Each one's result is the same in any such range.

    Args:
        problem: the model at one N. Its root is solved once, however often it is used.
        policy: a policy, such as `LPUpdate()`.
        first: the number of the first replica, from 0.
        count: how many to run.
        seed: of the random streams.
        record: whether to keep every epoch's actions.
        truth: as in `simulate`.

    Returns:
        Those replicas' results.

    Raises:
        ModelError: an argument is wrong.
        NotApplicableError: the policy does not apply to the model.
        TooLargeError: the record would pass 2 GB.
    """
    check_policy(policy, problem.model)
    seed = checks.whole("seed", seed)
    first = checks.whole("first", first)
    count = checks.whole("count", count, 1, limits.MAX_REPLICAS)
    checks.one_of("record", record, (False, True))
    world = world_of(truth)
    recorders = STANDARD
    if record:
        check_record_size(problem, count)
        recorders = [Actions, *recorders]
    replicas = range(first, first + count)
    return run_blocks(problem, ready(policy, problem), replicas, seed, world, recorders)


def _planned_problem(model: Model, n: int, solver: str, truth: Truth) -> Problem:
    """The problem that the policies plan on. It warns if no plan can meet the targets."""
    problem = Problem(world_of(truth).planned_model(model, n), n, solver)
    if problem.model.targets:
        why = out_of_reach(problem.model, problem.root, problem.solver_name)
        if why:
            warn(why)
    return problem


def _targets_coming_first(model: Model, problem: Problem, world: World) -> list[int]:
    """The places, among the targets that are paid, of those without a penalty of their own."""
    given = world.given_penalties(model)
    return [k for k, name in enumerate(world.paid_targets(problem)) if name not in given]


def _warn_of_incidents(result: Replicas) -> None:
    mendable = [name for name, incident in INCIDENTS.items() if incident.mend]
    for clause in describe_incidents({name: getattr(result, name).sum() for name in mendable}):
        warn(clause)
