"""Simulate a policy on population counts, in blocks of replicas."""

import math
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from wcmdp import checks, limits
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.epochs import play
from wcmdp.decisions.policy import Policy, Ready, check_policy, ready
from wcmdp.errors import ModelError, TooLargeError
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


class _Sourced:
    source: Source
    n, first, scale, bounds, actions = (property(attrgetter(f"source.{x}")) for x in Source._fields)


@dataclass(frozen=True, eq=False, repr=False)
class Replicas(_Sourced):
    """Results with one entry a replica. Rewards and gaps are per arm, summed over the horizon.

    With `record=True`, `actions` has the arms [replica, epoch, state, action]; otherwise None.
    """

    reward: Floats
    gap: Floats  # its mean estimates bound − expected reward
    resolves: Ints  # solves after the first; with selective updates, the sum of the next three
    resolves_rank: Ints  # because the rank condition failed
    resolves_unplanned: Ints  # because an arm was in a state that the plan does not reach
    resolves_infeasible: Ints  # because the linear update was infeasible
    handovers: Ints  # solves, the first too, in which another solver stood in for the one asked for
    node_limit_hits: Ints  # integer programs cut short by their node limit
    imperfect_roundings: Ints  # randomized roundings that had to floor, and so were biased
    seconds: Floats  # the block's time, shared equally; without the root solve and other set-up
    fallbacks: Ints  # 1 where Lookahead lost its check, and LP-update with the knapsack stood in
    # `dataclasses.replace` keeps this, and `asdict` leaves it out, to give equally long columns.
    source: InitVar[Source] = Source()  # noqa: RUF009

    def __post_init__(self, source: Source) -> None:
        object.__setattr__(self, "source", source)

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
        return {field.name: getattr(self, field.name) for field in fields(self)} | own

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
    """Run a policy on N arms, `replicas` times. With `record`, keep every epoch's actions.

    The policy plans on `model`. With `truth`, the arms start, move and earn by that model, and the
    gap is against its bound. "posterior" draws a truth for each replica, from a fitted model.
    """
    replicas = checks.whole("replicas", replicas, 1, limits.MAX_REPLICAS)
    problem = Problem(world_of(truth).planned(model, n), n, solver)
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
    """A table like comparisons.parquet: each pair's difference in gap, on shared random streams."""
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
    for name, policy in policies.items():
        result = run_replicas(problem, policy, 0, replicas, seed, truth=truth)
        _warn_of_incidents(result)
        gaps[name] = result.gap
    pairs = compare_gaps([gaps], result.scale)
    rows = [{"instance": model.name, "n": problem.n} | pair for pair in pairs]
    return {column: [row[column] for row in rows] for column in rows[0]}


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
    """Replicas first, …, first + count − 1. Each one's result is the same in any such range."""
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
    scale = Scale(arm_loss=problem.arm_loss)
    if world.shared:
        bounds, scale = None, Scale(real.root.value, real.arm_loss, real.worst_gap)
    scale = scale._replace(training_seconds=runner.training_seconds)
    return Replicas(**columns, source=Source(problem.n, first, scale, bounds, kept))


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
    return {"reward": reward, "gap": gap, "seconds": seconds, "bound": bound, **block.tally}
