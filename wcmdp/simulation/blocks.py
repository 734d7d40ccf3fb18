"""Run a range of replicas in blocks, and join what the recorders give.

A replica's random stream comes from its number alone, so its row does not depend on its block.
"""

import math

import numpy as np

from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Ready
from wcmdp.environments.interface import Environment
from wcmdp.environments.world import World
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.recorders.columns import BOUND
from wcmdp.recorders.interface import Recorder
from wcmdp.recorders.standard import Measures
from wcmdp.simulation.epochs import play
from wcmdp.simulation.replicas import Replicas, Source
from wcmdp.simulation.side_by_side import SetUp, columns_of, most_side_by_side, run_side_by_side
from wcmdp.statistics.columns import Column

BLOCK_REPLICAS = 2048  # enough that Python's own work in an epoch is small beside the kernels'
BLOCK_NUMBERS = 16_000_000  # 128 MB, for what a policy may keep of each replica
LARGEST_TABLE = 1_000_000  # of pairs by pairs; a policy keeps none for a larger model


def run_blocks(
    problem: Problem,
    policy: Ready,
    replicas: range,
    seed: int,
    world: World,
    measures: Measures,
) -> Replicas:
    def set_up(block: Block, first: int) -> tuple[Environment, list[Recorder]]:
        environment = world.start(block, seed, first)
        block.truth = environment.truth
        if block.truth.is_drawn != problem.is_drawn:
            raise NotApplicableError("start=drawn cannot be joined with this truth")
        if not measures.long_run:  # which may not need the root
            block.tally["handovers"] += problem.root.handed_over
        return environment, [start(block) for start in measures.recorders()]

    size = min(_block_size(problem, policy), policy.most_replicas(problem))
    if not world.has_one_truth:
        size = min(size, most_side_by_side(problem, policy))
    run = _run_block if world.has_one_truth or size == 1 else run_side_by_side
    recorded: dict[Column, np.ndarray] = {}
    for done in range(0, len(replicas), size):
        numbers = replicas[done : done + size]
        block = Block(problem, len(numbers), seed, numbers.start)
        for column, values in run(block, policy, numbers.start, set_up).items():
            if column not in recorded:
                recorded[column] = np.empty((len(replicas), *values.shape[1:]), values.dtype)
            recorded[column][done : done + size] = values

    if world.has_one_truth:  # then the bound is the cell's, and no column
        del recorded[BOUND]
        scale = measures.accounts(block.truth).scale()
    else:
        scale = measures.accounts(problem).scale()._replace(bound=math.nan, worst_gap=math.inf)
    scale = scale._replace(training_seconds=policy.training_seconds)
    return Replicas.of(Source(problem.n, replicas.start, scale, recorded, problem.epoch))


def _run_block(block: Block, policy: Ready, first: int, set_up: SetUp) -> dict[Column, np.ndarray]:
    environment, recorders = set_up(block, first)
    play(block, policy, environment, recorders)
    return columns_of(recorders)


def _block_size(problem: Problem, policy: Ready) -> int:
    """For each replica, a policy may keep a plan, a table of pairs, or a number for each arm."""
    pairs = problem.model.n_states * problem.model.n_actions
    numbers = max(len(problem.epochs) * pairs, min(pairs**2, LARGEST_TABLE))
    if getattr(policy.policy, "keeps_arms", False):
        numbers = max(numbers, problem.n)
    return max(1, min(BLOCK_REPLICAS, BLOCK_NUMBERS // numbers))
