"""Simulate a policy on population counts, in blocks of replicas."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from wcmdp import checks, limits
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.epochs import play
from wcmdp.decisions.policy import Policy, Ready, check_policy, ready
from wcmdp.errors import ModelError, TooLargeError
from wcmdp.lp.out_of_reach import out_of_reach
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.statistics import Scale, Totals, compare_gaps
from wcmdp.support.counters import INCIDENTS, told
from wcmdp.support.warning import warn
from wcmdp.worlds import Truth, world_of

BLOCK_REPLICAS = 2048
BLOCK_NUMBERS = 16_000_000  # for each replica, a policy may keep a plan or a table of pairs
MAX_RECORD = 250_000_000  # numbers, of 8 bytes each


class Source(NamedTuple):
    """What a result knows besides its columns."""

    n: int | None = None
    first: int = 0  # the number of the first replica
    scale: Scale = Scale()
    bounds: Floats | None = None  # each replica's own, where each has its own truth
    actions: Ints | None = None
    misses: Bools | None = None


class _Sourced:
    source: Source
    n, first, scale, bounds, actions, misses = (
        property(attrgetter(f"source.{x}")) for x in Source._fields
    )


@dataclass(frozen=True, eq=False, repr=False)
class Replicas(_Sourced):
    """What a simulation gives. Each array has an entry for each replica.

    Attributes:
        reward: per arm, summed over the horizon.
        gap: its mean estimates the bound less the expected reward, with little noise.
        resolves: solves after the first. With selective updates, the sum of the next three.
        resolves_rank: those because the rank test failed.
        resolves_unplanned: those because an arm was in a state that the plan does not reach.
        resolves_infeasible: those because the linear update was infeasible.
        handovers: solves, the first too, in which another solver stood in for the one asked for.
        node_limit_hits: integer programs that were cut short.
        imperfect_roundings: randomized roundings that had to floor, and so were biased.
        seconds: its share of its block's time, without the root solve and other set-up.
        fallbacks: 1 where `Lookahead` lost its check, and knapsack rounding stood in.
        missed: how many times a target was missed, over all targets and epochs.
        misses: [replica, epoch, target], true where that happened. Unseen states are drawn for this
            from the beliefs, in each epoch afresh.
        actions: with `record=True`, the arms [replica, epoch, state, action]; otherwise None.
    """

    reward: Floats
    gap: Floats
    resolves: Ints
    resolves_rank: Ints
    resolves_unplanned: Ints
    resolves_infeasible: Ints
    handovers: Ints
    node_limit_hits: Ints
    imperfect_roundings: Ints
    seconds: Floats
    fallbacks: Ints
    missed: Any = field(default=None, kw_only=True)
    # `dataclasses.replace` keeps this, and `asdict` leaves it out, to give equally long columns.
    source: InitVar[Source] = Source()  # noqa: RUF009

    def __post_init__(self, source: Source) -> None:
        object.__setattr__(self, "source", source)
        if self.missed is None:
            object.__setattr__(self, "missed", np.zeros(len(self.gap), dtype=np.int64))

    def columns(self) -> dict[str, Any]:
        """A table with a row for each replica."""
        return {"replica": self.first + np.arange(len(self.gap))} | self._fields()

    def summary(self) -> dict[str, Any]:
        """The bound, the means and the gap's 95% interval, under the names of summary.parquet."""
        if self.n is None:
            raise ModelError("only a result of simulate or run_replicas knows its bound and N")
        return {"n": self.n} | Totals.of(self._fields(), self.scale).summary()

    def _fields(self) -> dict[str, Any]:
        own = {} if self.bounds is None else {"bound": self.bounds}
        return {each.name: getattr(self, each.name) for each in fields(self)} | own

    def __repr__(self) -> str:
        if self.n is None:
            return f"<Replicas: {len(self.gap)}>"
        row = self.summary()
        return (
            f"<Replicas: {row['replicas']} at n={self.n}, bound {row['bound']:.6g}, "
            f"gap {row['gap_mean']:.4g} [{row['gap_low']:.4g}, {row['gap_high']:.4g}]>"
        )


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
            bound. "posterior" draws one for each replica, from a fitted model.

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
    problem = Problem(world_of(truth).planned(model, n), n, solver)
    _warn_if_out_of_reach(problem)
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
        is better than `other`.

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
    problem, gaps = Problem(world_of(truth).planned(model, n), n, solver), {}
    _warn_if_out_of_reach(problem)
    for name, policy in policies.items():
        result = run_replicas(problem, policy, 0, replicas, seed, truth=truth)
        _warn_of_incidents(result)
        gaps[name] = result.gap
    pairs = compare_gaps([gaps], result.scale)
    rows = [{"instance": model.name, "n": problem.n} | pair for pair in pairs]
    return {column: [row[column] for row in rows] for column in rows[0]}


def _warn_if_out_of_reach(problem: Problem) -> None:
    if problem.model.targets and (
        why := out_of_reach(problem.model, problem.root, problem.solver_name)
    ):
        warn(why)


def _warn_of_incidents(result: Replicas) -> None:
    mendable = (name for name, incident in INCIDENTS.items() if incident.mend)
    for clause in told({name: getattr(result, name).sum() for name in mendable}):
        warn(clause)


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
    seed, first = checks.whole("seed", seed), checks.whole("first", first)
    count = checks.whole("count", count, 1, limits.MAX_REPLICAS)
    checks.one_of("record", record, (False, True))
    world, kept = world_of(truth), _empty_record(problem, count) if record else None
    runner = ready(policy, problem)
    size, parts = _block_size(problem, runner) if world.shared else 1, []
    for done in range(0, count, size):
        block = Block(problem, min(size, count - done), seed, first + done)
        block.world = real = world.behind(problem, seed, first + done)
        parts.append(_run_block(block, runner, None if kept is None else kept[done : done + size]))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    bounds: Floats | None = columns.pop("bound")
    misses = columns.pop("misses")
    scale = Scale(arm_loss=problem.arm_loss)
    if world.shared:
        bounds, scale = None, Scale(real.root.value, real.arm_loss, real.worst_gap)
    scale = scale._replace(training_seconds=runner.training_seconds)
    source = Source(problem.n, first, scale, bounds, kept, misses)
    return Replicas(**columns, missed=misses.sum(axis=(1, 2)), source=source)


def _block_size(problem: Problem, runner: Ready) -> int:
    pairs = problem.model.n_states * problem.model.n_actions
    arms = problem.n * getattr(runner.policy, "keeps_arms", False)
    numbers = max(problem.root.plan.size, min(pairs**2, 1_000_000), arms)
    return max(1, min(BLOCK_REPLICAS, BLOCK_NUMBERS // numbers))


def _empty_record(problem: Problem, count: int) -> Ints:
    model = problem.model
    shape = (model.horizon - problem.epoch, model.n_states, model.n_actions)
    if count * (each := math.prod(shape)) > MAX_RECORD:
        raise TooLargeError(
            f"record=True would keep {count * each * 8 / 1e9:,.1f} GB for {count:,} replicas, and "
            f"the limit is {MAX_RECORD * 8 / 1e9:g} GB; record at most {MAX_RECORD // each:,} "
            "at a time, with run_replicas"
        )
    return np.empty((count, *shape), dtype=np.int64)


def _run_block(block: Block, policy: Ready, kept: Ints | None) -> dict[str, Any]:
    bound = np.full(block.size, block.world.root.value)
    _ = block.problem.arm, block.world.arm  # packed before the clock starts
    began = block.problem.clock()
    reward, gap = play(block, policy, kept)
    seconds = np.full(block.size, (block.problem.clock() - began) / block.size)
    measured = {"reward": reward, "gap": gap, "seconds": seconds, "misses": block.misses}
    return measured | {"bound": bound, **block.tally}
