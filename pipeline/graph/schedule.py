"""Which replicas of a cell are still to run, and how to cut them into blocks.

A replica's row does not depend on its block, so blocks may be sized by the clock.
"""

import math
from collections import deque

from pipeline.graph.tasks import BlockOrder
from pipeline.setup.cell import Cell
from pipeline.setup.config import Config
from pipeline.storage.store import BlockStore
from wcmdp.statistics import Totals

FIRST_BLOCK = 8  # replicas; few, as nothing is known yet of the time that one takes
GROWTH = 16  # the most that a block grows at once, as a short block's time says little
LARGEST_BLOCK = 50_000  # replicas; it bounds a block's memory and its file
CURVE_EPOCHS = 10**7  # of all a block's replicas, whose curves a worker holds until it sums them
LEAST_SECONDS_PER_REPLICA = 1e-9  # the clock may show no time at all, and we divide by it
# A block may take one such part of the work that is left for a worker, so that all end together.
PARTS_OF_WORK_LEFT = 4


class Schedule:
    """The progress of one cell. It starts with the replicas that the store already has."""

    def __init__(self, cell: Cell, config: Config, store: BlockStore) -> None:
        self.cell = cell
        self.config = config
        self.store = store
        self.totals = Totals()  # of the stored replicas
        self.seconds = 0.0  # of work on them
        self.wanted = 0  # replicas; it doubles until the precision is met
        self.todo: deque[range] = deque()  # the replicas that are neither stored nor submitted
        self.failed = False
        self.seconds_per_replica: float | None = None  # in the largest block so far
        self._largest_block = 0
        self._policy_cap = config.replicas_by_policy.get(cell.policy_name, math.inf)
        self._want(int(min(config.replicas, self._policy_cap)))
        self._double_or_finish()

    @property
    def remaining(self) -> int:
        """The number of wanted replicas that are still to be stored."""
        return 0 if self.failed else self.wanted - self.totals.gap.count

    @property
    def precise(self) -> bool | None:
        """Whether the gap is known to the precision asked for, or None if none was asked for."""
        if self.config.precision is None:
            return None
        return self.totals.precise(self.config.precision)

    def next_block(self, workers: int, least_seconds: float = 0, seconds_left: float = 0) -> range:
        """Take the replicas of the next block out of `todo`.

        Args:
            workers: how many tasks run at once.
            least_seconds: how long a block should take for the driver to keep up.
            seconds_left: the work of all cells that is left for each worker.
        """
        size = self.config.ray.block_size or self._block_size(workers, least_seconds, seconds_left)
        if self.config.curves:
            size = min(size, max(CURVE_EPOCHS // self.cell.model.horizon, 1))
        waiting = self.todo.popleft()
        if len(waiting) > size:
            self.todo.appendleft(waiting[size:])
        return waiting[:size]

    def order(self, replicas: range) -> BlockOrder:
        """Return what a worker must be told to simulate these replicas."""
        cell = self.cell
        return BlockOrder(
            label=cell.label,
            policy=cell.policy,
            solver=self.config.solver,
            seed=self.config.seed,
            world=cell.instance.world,
            start=self.config.start,
            measures=cell.measures,
            replicas=replicas,
            root_key=cell.root_key,
            sources=cell.sources,
        )

    def finish_block(self, replicas: range, totals: Totals, seconds: float) -> bool:
        """Count a stored block, and say whether a larger one is needed to time the cell."""
        self.totals += totals
        self.seconds += seconds
        is_largest_yet = len(replicas) > self._largest_block
        if len(replicas) >= self._largest_block:
            self._largest_block = len(replicas)
            self.seconds_per_replica = seconds / len(replicas)
        self._double_or_finish()
        return is_largest_yet and seconds < self.config.ray.block_seconds / GROWTH

    def fail(self) -> None:
        """Give the cell up. Its stored blocks stay."""
        self.failed = True
        self.todo.clear()

    def _block_size(self, workers: int, least_seconds: float, seconds_left: float) -> int:
        """Size a block by the clock, but leave some of the cell for every worker that is idle."""
        even_share = math.ceil(self.wanted / workers)
        if self.seconds_per_replica is None:
            return min(FIRST_BLOCK, even_share)
        seconds_per_replica = max(self.seconds_per_replica, LEAST_SECONDS_PER_REPLICA)
        # A block may exceed the even share while other cells have work for the other workers.
        share_of_all_work = int(seconds_left / PARTS_OF_WORK_LEFT / seconds_per_replica)
        size = self._size_by_clock(seconds_per_replica, least_seconds)
        return min(size, max(even_share, share_of_all_work))

    def _size_by_clock(self, seconds_per_replica: float, least_seconds: float) -> int:
        """Grow the largest block so far towards the time that a block should take."""
        block_seconds = self.config.ray.block_seconds
        ideal = int(max(block_seconds, least_seconds) / seconds_per_replica)
        growth_limit = GROWTH * self._largest_block
        is_well_timed = seconds_per_replica * growth_limit >= block_seconds
        if is_well_timed:  # then it may grow at once to what a large cluster needs
            growth_limit = max(growth_limit, int(least_seconds / seconds_per_replica))
        # Blocks never shrink: on a long horizon, much of a block's time is a fixed cost.
        return max(self._largest_block, min(ideal, growth_limit, LARGEST_BLOCK))

    def _double_or_finish(self) -> None:
        """Once all wanted replicas are stored, want twice as many if the gap is not yet precise.

        Precision is judged at no other time, so the order in which blocks arrive plays no part.
        """
        cap = int(min(self.config.max_replicas, self._policy_cap))
        while self.totals.gap.count == self.wanted and not self.failed:
            is_imprecise = self.precise is False
            if not is_imprecise or self.wanted >= cap:
                self.store.release(self.cell.key)
                return
            self._want(min(2 * self.wanted, cap))

    def _want(self, replicas: int) -> None:
        """Raise the number of wanted replicas, and take up those that the store has."""
        claim = self.store.claim(self.cell.key, self.wanted, replicas)
        if claim.totals.gap.count:
            self.totals += claim.totals
            self.seconds += claim.totals.seconds
        self.wanted = replicas
        self.todo.extend(claim.missing)
