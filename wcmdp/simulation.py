"""Simulate a policy on population counts, in blocks of replicas."""

import warnings
from dataclasses import dataclass, fields

import numpy as np

from wcmdp import checks, limits
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.epochs import play
from wcmdp.decisions.policy import Policy, check_policy
from wcmdp.lp.problem import Problem
from wcmdp.model import Model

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
    fallbacks: Ints  # 1 where Lookahead lost its check, and LP-update with the knapsack stood in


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
    if result.fallbacks.any():
        warnings.warn(
            f"what lookahead learned at n={n} did not beat lp_update_knapsack, so that policy ran "
            "instead (see fallbacks); a higher effort may change that",
            stacklevel=2,
        )
    return result


def run_replicas(problem: Problem, policy: Policy, first: int, count: int, seed: int) -> Replicas:
    """Replicas first, …, first + count − 1. Each one's result is the same in any such range."""
    check_policy(policy, problem.model)
    seed, first = checks.whole("seed", seed), checks.whole("first", first)
    count = checks.whole("count", count, 1, limits.MAX_REPLICAS)
    states, actions = problem.arm.states, problem.arm.actions  # packed before any clock starts
    numbers = max(problem.root.plan.size, min((states * actions) ** 2, 1_000_000))
    size = max(1, min(BLOCK_REPLICAS, BLOCK_NUMBERS // numbers))
    parts = [
        _run_block(Block(problem, min(size, first + count - start), seed, start), policy)
        for start in range(first, first + count, size)
    ]
    names = [field.name for field in fields(Replicas)]
    return Replicas(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def _run_block(block: Block, policy: Policy) -> Replicas:
    began = block.problem.clock()
    reward, gap = play(block, policy)
    seconds = np.full(block.size, (block.problem.clock() - began) / block.size)
    return Replicas(reward, gap, seconds=seconds, **block.tally)
