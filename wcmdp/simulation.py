"""Simulate a policy on population counts.

In each epoch the policy sees the counts and returns whole actions; they are checked and paid; then
every arm moves independently. Besides its reward, a replica reports

    gap = Σ_t [ reduced_costs(t) · Y(t) + prices(t) · (budgets − costs · Y(t)) ],

with the root relaxation's duals and Y the actions per arm. This differs from bound − reward by a
martingale, so it has the same mean, and usually far less variance.
"""

import warnings
from dataclasses import dataclass, fields

import numpy as np

from wcmdp import checks, limits
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import Observer, Policy, check_policy, start_decider
from wcmdp.kernels.arm import Arm
from wcmdp.kernels.dynamics import accumulate, move
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, changed

BLOCK_REPLICAS = 2048
BLOCK_NUMBERS = 16_000_000  # for each replica, a policy may keep a plan or a table of pairs


@dataclass(frozen=True, eq=False)
class Replicas:
    """Results with one entry a replica. Rewards and gaps are per arm, summed over the horizon."""

    reward: Floats
    gap: Floats  # its mean estimates bound − expected reward
    resolves: Ints  # solves after the first; with selective updates, the sum of the next three
    resolves_rank: Ints  # because the rank condition failed
    resolves_unplanned: Ints  # because an arm was in a state that the plan does not reach
    resolves_infeasible: Ints  # because the linear update was infeasible
    handovers: Ints  # solves, the first too, in which HiGHS stood in for the solver asked for
    node_limit_hits: Ints  # integer programs cut short by their node limit
    imperfect_roundings: Ints  # randomized roundings that had to floor, and so were biased
    seconds: Floats  # the block's time, shared equally; without the root solve and other set-up


def simulate(
    model: Model,
    policy: Policy,
    n: int = 1000,
    replicas: int = 500,
    seed: int = 0,
    *,
    solver: str = "structured",
) -> Replicas:
    """Run a policy on N arms, `replicas` times. The bound is `Problem(model, n).root.value`."""
    replicas = checks.whole("replicas", replicas, 1, limits.MAX_REPLICAS)
    result = run_replicas(Problem(model, n, solver), policy, 0, replicas, seed)
    if result.imperfect_roundings.any():
        warnings.warn(
            f"the randomized rounding is not perfect at n={n}: it is feasible, but at times it "
            "had to round down (see imperfect_roundings); rounding='nearest' may lose less",
            stacklevel=2,
        )
    if result.node_limit_hits.any():
        warnings.warn(
            "some integer programs were cut short (see node_limit_hits); raise node_limit",
            stacklevel=2,
        )
    return result


def run_replicas(problem: Problem, policy: Policy, first: int, count: int, seed: int) -> Replicas:
    """Replicas first, …, first + count − 1. Each one's result is the same in any such range."""
    check_policy(policy, problem.model)
    seed, first = checks.whole("seed", seed), checks.whole("first", first)
    count = checks.whole("count", count, 1, limits.MAX_REPLICAS)
    _, states, actions = problem.root.plan.shape
    numbers = max(problem.root.plan.size, min((states * actions) ** 2, 1_000_000))
    size = max(1, min(BLOCK_REPLICAS, BLOCK_NUMBERS // numbers))
    parts = [
        _run_block(Block(problem, min(size, first + count - start), seed, start), policy)
        for start in range(first, first + count, size)
    ]
    names = [field.name for field in fields(Replicas)]
    return Replicas(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _run_block(block: Block, policy: Policy) -> Replicas:
    problem = block.problem
    model, root, arm, began = problem.model, problem.root, problem.arm, problem.clock()
    running = changed(model, terminal=None)  # that is paid on the states that the arms do reach
    decider = start_decider(policy, block)
    observer = decider if isinstance(decider, Observer) else None
    counts = np.tile(problem.start, (block.size, 1))
    earned, lost = np.zeros(block.size), np.zeros(block.size)
    for step, epoch in enumerate(range(problem.epoch, model.horizon)):
        actions, slack = checked_act(decider, problem, epoch, counts)
        accumulate(actions, running.at(epoch).rewards, earned)
        accumulate(actions, root.reduced_costs[step], lost)
        for unused, price in zip(slack.T, root.prices[step], strict=True):
            lost += price * unused  # not `@`, whose round-off depends on the block's size
        if epoch + 1 < model.horizon:
            counts, moves = _next_counts(arm, block, epoch, actions, record=observer is not None)
            if observer:
                observer.observe(epoch, moves)
    if model.terminal is not None:
        counts, _ = _next_counts(arm, block, model.horizon - 1, actions, record=False)
        accumulate(
            counts[:, :, None], model.discount**model.horizon * model.terminal[:, None], earned
        )
    seconds = np.full(block.size, (problem.clock() - began) / block.size)
    return Replicas(earned / problem.n, lost / problem.n, seconds=seconds, **block.tally)


def _next_counts(
    arm: Arm, block: Block, epoch: int, actions: Ints, record: bool
) -> tuple[Ints, Ints]:
    starts = arm.starts[arm.layer[epoch]]
    counts = np.zeros(actions.shape[:2], dtype=np.int64)
    moves = np.zeros((block.size if record else 1, starts[-1] - starts[0]), dtype=np.int64)
    move(arm, epoch, block.streams, actions, counts, moves, np.empty(arm.states))
    return counts, moves
