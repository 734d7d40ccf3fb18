"""Simulate a policy on population counts, in blocks of replicas."""

from collections.abc import Mapping
from typing import Any

from wcmdp import checks, limits
from wcmdp.decisions.policy import Policy, check_policy, ready
from wcmdp.environments import Truth, world_of
from wcmdp.environments.world import World
from wcmdp.errors import ModelError, StartWarning
from wcmdp.lp.out_of_reach import out_of_reach
from wcmdp.lp.problem import Problem
from wcmdp.lp.start_shift import start_shift
from wcmdp.model import Model
from wcmdp.recorders.long_run import unsettled
from wcmdp.recorders.metrics import Metric
from wcmdp.recorders.standard import Measures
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
    metrics: Mapping[str, Metric] | None = None,
    curves: bool = False,
    start: str = "rounded",
    long_run: bool = False,
    burn_in: int | None = None,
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
        metrics: functions by name. Each takes the model and the actions [replica, epoch, state,
            action], and returns a number for each replica.
        curves: whether to keep each epoch's reward and gap.
        start: "rounded" starts all replicas from `initial` in whole arms. With "drawn", each draws
            every arm's first state from it, within the arm's type.
        long_run: whether to measure per epoch, with no discount, against the stationary bound.
        burn_in: the epochs that the long run leaves out; by default a tenth of the horizon.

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
    measures = Measures(record, {} if metrics is None else metrics, curves, long_run, burn_in)
    problem = _planned_problem(model, n, solver, truth, start, measures)
    return _run_with_warnings(problem, policy, replicas, seed, truth, measures)


def compare(
    model: Model,
    policies: Mapping[str, Policy],
    n: int = 1000,
    replicas: int = 500,
    seed: int = 0,
    *,
    solver: str = "structured",
    truth: Truth = None,
    start: str = "rounded",
    long_run: bool = False,
    burn_in: int | None = None,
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
        start: likewise.
        long_run: likewise.
        burn_in: likewise.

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
    measures = Measures(long_run=long_run, burn_in=burn_in)
    problem = _planned_problem(model, n, solver, truth, start, measures)
    first_targets = _targets_coming_first(model, problem, world_of(truth))
    gaps, failed, unpenalised = {}, {}, {}
    for name, policy in policies.items():
        result = _run_with_warnings(problem, policy, replicas, seed, truth, measures)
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
    metrics: Mapping[str, Metric] | None = None,
    curves: bool = False,
    long_run: bool = False,
    burn_in: int | None = None,
) -> Replicas:
    """A range of `simulate`'s replicas. Each one's result is the same in any such range.

    Args:
        problem: the model at one N. Its root is solved once, however often it is used.
        policy: a policy, such as `LPUpdate()`.
        first: the number of the first replica, from 0.
        count: how many to run.
        seed: of the random streams.
        record: whether to keep every epoch's actions.
        truth: as in `simulate`. The kind of start is the problem's.
        metrics: as in `simulate`.
        curves: likewise.
        long_run: likewise.
        burn_in: likewise.

    Returns:
        Those replicas' results.

    Raises:
        ModelError: an argument is wrong.
        NotApplicableError: the policy does not apply to the model.
        TooLargeError: the record would pass 2 GB.
    """
    first = checks.whole("first", first)
    count = checks.whole("count", count, 1, limits.MAX_REPLICAS)
    measures = Measures(record, {} if metrics is None else metrics, curves, long_run, burn_in)
    return _run(problem, policy, range(first, first + count), seed, truth, measures)


def _run(
    problem: Problem, policy: Policy, replicas: range, seed: int, truth: Truth, measures: Measures
) -> Replicas:
    check_policy(policy, problem.model)
    seed = checks.whole("seed", seed)
    world = world_of(truth)
    measures.check_size(problem, len(replicas))
    return run_blocks(problem, ready(policy, problem), replicas, seed, world, measures)


def _planned_problem(
    model: Model, n: int, solver: str, truth: Truth, start: str, measures: Measures
) -> Problem:
    """The problem that the policies plan on. It warns if its targets or its start mislead."""
    planned = world_of(truth).planned_model(model, n)
    problem = Problem(planned, n, solver, start=start)
    if measures.long_run:
        return problem
    if problem.model.targets and (why := out_of_reach(problem.model, problem.root, solver)):
        warn(why)
    if why := start_shift(planned, problem):
        warn(why, StartWarning)
    return problem


def _targets_coming_first(model: Model, problem: Problem, world: World) -> list[int]:
    """The places, among the targets that are paid, of those without a penalty of their own."""
    given = world.given_penalties(model)
    return [k for k, name in enumerate(world.paid_targets(problem)) if name not in given]


def _run_with_warnings(
    problem: Problem, policy: Policy, replicas: int, seed: int, truth: Truth, measures: Measures
) -> Replicas:
    result = _run(problem, policy, range(replicas), seed, truth, measures)
    mendable = [name for name, incident in INCIDENTS.items() if incident.mend]
    for clause in describe_incidents({name: getattr(result, name).sum() for name in mendable}):
        warn(clause)
    if measures.long_run and (why := unsettled(result.summary())):
        warn(why)
    return result
