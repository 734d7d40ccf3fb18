"""Run a range of replicas in blocks, and join what the recorders give.

A replica's random stream comes from its number alone, so its row does not depend on its block.
"""

from collections.abc import Sequence

import numpy as np

from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Ready
from wcmdp.environments.world import World
from wcmdp.lp.problem import Problem
from wcmdp.recorders.columns import BOUND
from wcmdp.recorders.interface import RecorderFactory
from wcmdp.simulation.epochs import play
from wcmdp.simulation.replicas import Replicas, Source
from wcmdp.simulation.side_by_side import columns_of, most_side_by_side, run_side_by_side
from wcmdp.statistics import Scale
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
    recorders: Sequence[RecorderFactory],
) -> Replicas:
    size = min(_block_size(problem, policy), policy.most_replicas(problem))
    if not world.has_one_truth:
        size = min(size, most_side_by_side(problem, policy))
    run = _run_block if world.has_one_truth or size == 1 else run_side_by_side
    recorded: dict[Column, np.ndarray] = {}
    for done in range(0, len(replicas), size):
        numbers = replicas[done : done + size]
        block = Block(problem, len(numbers), seed, numbers.start)
        for column, values in run(block, policy, numbers, seed, world, recorders).items():
            if column not in recorded:
                recorded[column] = np.empty((len(replicas), *values.shape[1:]), values.dtype)
            recorded[column][done : done + size] = values

    if world.has_one_truth:  # then the bound is the cell's, and no column
        del recorded[BOUND]
        truth = block.truth
        scale = Scale(truth.root.value, truth.arm_loss, truth.worst_gap, policy.training_seconds)
    else:
        scale = Scale(arm_loss=problem.arm_loss, training_seconds=policy.training_seconds)
    scale = scale._replace(arm_reward=float(problem.arm.reward_scale[problem.epoch]) / problem.n)
    return Replicas.of(Source(problem.n, replicas.start, scale, recorded, problem.epoch))


def _run_block(
    block: Block,
    policy: Ready,
    replicas: range,
    seed: int,
    world: World,
    recorders: Sequence[RecorderFactory],
) -> dict[Column, np.ndarray]:
    environment = world.start(block, seed, replicas.start)
    block.truth = environment.truth
    started = [start(block) for start in recorders]
    play(block, policy, environment, started)
    return columns_of(started)


def _block_size(problem: Problem, policy: Ready) -> int:
    """For each replica, a policy may keep a plan, a table of pairs, or a number for each arm."""
    pairs = problem.model.n_states * problem.model.n_actions
    numbers = max(problem.root.plan.size, min(pairs**2, LARGEST_TABLE))
    if getattr(policy.policy, "keeps_arms", False):
        numbers = max(numbers, problem.n)
    return max(1, min(BLOCK_REPLICAS, BLOCK_NUMBERS // numbers))
