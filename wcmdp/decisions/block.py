"""A block of replicas that run side by side: what a policy gets when it starts."""

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.kernels.simulation.dynamics import find_equal
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.lp.problem import Problem
from wcmdp.solvers.interface import continued
from wcmdp.support.counters import COUNTERS


class Block:
    """Replicas first, …, first + size − 1 of a problem.

    Attributes:
        world: the problem whose model moves and pays the arms. A policy plans without it.
        streams: the state of each replica's random stream, for the kernels.
        tally: for each name in COUNTERS, a count a replica, for the policy to add to.
    """

    def __init__(self, problem: Problem, size: int = 1, seed: int = 0, first: int = 0) -> None:
        self.problem = problem
        self.world = problem
        self.size = size
        self.streams = new_streams(seed, problem.n, first, size)
        self.tally: dict[str, Ints] = {name: np.zeros(size, dtype=np.int64) for name in COUNTERS}
        self.tally["handovers"] += problem.root.handed_over

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replica. Ask once, at the start."""
        return [np.random.default_rng(stream) for stream in self.streams]

    def resolve(
        self, epoch: int, counts: Ints, depth: int = 1, replicas: Ints | slice = slice(None)
    ) -> Floats:
        """The first `depth` epochs of each population's plan: [replica, epoch, state, action].

        `counts` has a row for each of `replicas`. Equal populations are solved once.
        """
        problem = self.problem
        epoch = checks.whole("epoch", epoch, problem.epoch, problem.model.horizon - 1)
        depth = checks.whole("depth", depth, 1, problem.model.horizon - epoch)
        counts = np.require(counts, np.int64, ["C", "W"])
        if counts.shape[1:] != problem.start.shape or (counts.sum(axis=1) != problem.n).any():
            raise ModelError(f"counts must be [replica, state], with {problem.n} arms in each row")
        plans, _ = solve(self, epoch, counts, depth, replicas)
        return continued(plans, problem.root.plan[epoch - problem.epoch :], depth)


def solve(
    block: Block, epoch: int, counts: Ints, depth: int = 1, replicas: Ints | slice = slice(None)
) -> tuple[Floats, Floats]:
    """`Block.resolve` without its checks, and with the prices [replica, epoch · resource].

    The plans and the prices may each stop short. The root's then follow.
    """
    problem = block.problem
    if epoch == problem.epoch and (counts == problem.start).all():
        plans = np.tile(problem.root.plan[:depth], (len(counts), 1, 1, 1))
        return plans, np.tile(problem.guide.prices[0], (len(counts), 1))
    rows, inverse = distinct(counts)
    plans, prices, handed_over = problem.solver.solve(epoch, counts[rows] / problem.n, depth)
    block.tally["resolves"][replicas] += 1
    block.tally["handovers"][replicas] += handed_over[inverse]
    if len(rows) < len(counts):
        plans, prices = plans[inverse], prices[inverse]
    return plans.reshape(*plans.shape[:2], *problem.root.plan.shape[1:]), prices


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The index of each distinct row's first appearance, and where each row stands among those."""
    first = np.empty(len(rows), dtype=np.int64)
    find_equal(rows, np.full(2 * len(rows) + 1, -1), first)
    is_new = first == np.arange(len(rows))
    return np.flatnonzero(is_new), (np.cumsum(is_new) - 1)[first]
