"""A block of replicas that run side by side: what a policy gets when it starts."""

import copy

import numpy as np

from wcmdp import checks
from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.kernels.simulation.dynamics import find_equal
from wcmdp.kernels.simulation.sampling import new_streams
from wcmdp.lp.problem import Problem
from wcmdp.solvers.interface import among, continued
from wcmdp.support.counters import COUNTERS


class Block:
    """Some replicas of a problem, for which a policy decides at once.

    Args:
        problem: the model at one N.
        size: the number of replicas.
        seed: of the random streams.
        first: the number of the first replica.

    Attributes:
        truth: the problem whose model moves and pays the arms. A policy plans without it.
        streams: the state of each replica's random stream, for the kernels.
        balances: [replica, resource], what all arms carry into the present epoch.
        misses: [replica, epoch, target], filled in as the epochs pass.
        singles: after `split`, a block for each replica, which has that replica's own truth.
        tally: for each counter of `Replicas`, a count a replica, for the policy to add to.
    """

    def __init__(self, problem: Problem, size: int = 1, seed: int = 0, first: int = 0) -> None:
        self.problem = problem
        self.truth = problem
        self.size = size
        self.streams = new_streams(seed, problem.n, first, size)
        self.balances: Floats = np.tile(problem.balances, (size, 1))
        self.misses = np.zeros((size, 0, 0), dtype=bool)
        self.tally: dict[str, Ints] = {name: np.zeros(size, dtype=np.int64) for name in COUNTERS}
        self.singles: list[Block] = []

    @property
    def world(self) -> Problem:
        """Another name for `truth`."""
        return self.truth

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replica. Ask once, at the start."""
        return [np.random.default_rng(stream) for stream in self.streams]

    def rules(self, epoch: int) -> Rules:
        """What each replica's actions must respect in this epoch, with its balances."""
        return self.problem.rules(epoch).with_balances(self.balances)

    def split(self) -> list["Block"]:
        """Make `singles`. They share this block's streams and tally."""
        singles = [copy.copy(self) for _ in range(self.size)]
        for replica, single in enumerate(singles):
            row = slice(replica, replica + 1)
            single.size = 1
            single.streams = self.streams[row]
            single.balances = self.balances[row]
            single.tally = {name: counts[row] for name, counts in self.tally.items()}
        self.singles = singles
        return singles

    def spare(self, replicas: Ints | Bools) -> "Block":
        """A block with these replicas' balances, for work that is not to draw or to count."""
        balances = self.balances[replicas]
        block = Block(self.problem, len(balances))
        block.balances = balances
        return block

    def distinct(self, rows: Ints, replicas: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """As the function `distinct`, but two replicas also differ if their balances do."""
        if any(self.problem.model.carry):
            rows = np.hstack([rows, self.balances[replicas].view(np.int64)])
        return distinct(rows)

    def resolve(
        self, epoch: int, counts: Ints, depth: int = 1, replicas: Ints | slice = slice(None)
    ) -> Floats:
        """The first `depth` epochs of each population's plan: [replica, epoch, state, action].

        `counts` has a row for each of `replicas`. Each is solved from its replica's balance, and
        equal cases are solved once.
        """
        problem = self.problem
        epoch = checks.whole("epoch", epoch, problem.epoch, problem.model.horizon - 1)
        depth = checks.whole("depth", depth, 1, problem.model.horizon - epoch)
        counts = np.require(counts, np.int64, ["C", "W"])
        if counts.shape[1:] != problem.start.shape or (counts.sum(axis=1) != problem.n).any():
            raise ModelError(f"counts must be [replica, state], with {problem.n} arms in each row")
        if any(problem.model.carry) and len(counts) != len(self.balances[replicas]):
            raise ModelError("with carry, counts needs a row for each replica, for its balance")
        plans, _ = solve(self, epoch, counts, depth, replicas)
        return continued(plans, problem.root.plan[epoch - problem.epoch :], depth)


def solve(
    block: Block, epoch: int, counts: Ints, depth: int = 1, replicas: Ints | slice = slice(None)
) -> tuple[Floats, Floats]:
    """`Block.resolve` without its checks, and with the prices [replica, epoch · resource].

    The plans and the prices may each stop short. The root's then follow.
    """
    problem = block.problem
    is_first = epoch == problem.epoch and not problem.is_drawn
    if is_first and (counts == problem.start).all() and not block.balances.any():
        return _from_root(problem, len(counts), depth)
    firsts, places = block.distinct(counts, replicas)
    starts = counts[firsts] / problem.n
    balances = among(problem.scaled(block.balances[replicas]), firsts)
    plans, prices, handed_over = problem.solver.solve(epoch, starts, depth, balances)
    block.tally["resolves"][replicas] += 1
    block.tally["handovers"][replicas] += handed_over[places]
    if len(firsts) < len(counts):
        plans = plans[places]
        prices = prices[places]
    return plans.reshape(*plans.shape[:2], *problem.root.plan.shape[1:]), prices


def _from_root(problem: Problem, replicas: int, depth: int) -> tuple[Floats, Floats]:
    """`solve` for replicas that are all still at the start, whose plan is the root's."""
    plans = np.tile(problem.root.plan[:depth], (replicas, 1, 1, 1))
    # Only carry and targets make a rounding need the prices of later epochs.
    prices = problem.guide.prices[:1] if problem.arm.plain else problem.guide.prices
    return plans, np.tile(prices.ravel(), (replicas, 1))


def distinct(rows: Ints) -> tuple[Ints, Ints]:
    """The index of each distinct row's first appearance, and where each row stands among those."""
    first_equal = np.empty(len(rows), dtype=np.int64)
    hash_table = np.full(2 * len(rows) + 1, -1)  # at most half full, so that probes stay short
    find_equal(rows, hash_table, first_equal)
    is_first = first_equal == np.arange(len(rows))
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first_equal]
