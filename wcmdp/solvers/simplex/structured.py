"""The default solver: the structured dual simplex, with HiGHS behind it.

Past MAX_ROWS the simplex keeps no warm starts. It then takes a wide model, from prices alone, and
the interior-point method takes a narrow one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats
from wcmdp.errors import TooLargeError
from wcmdp.kernels.simplex.basis import Basis, basis_at, new_work, resource_use, working_copy
from wcmdp.kernels.simplex.pivots import solve_all
from wcmdp.kernels.simplex.tiles import Tiles, tile
from wcmdp.solvers.general.highs import LONG_HORIZON, HighsSolver
from wcmdp.solvers.interface import Answers, Balances, Guide, among, cases, duals, empty_answers
from wcmdp.solvers.long.banded import fits
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.prices import feasible, pressure

MAX_ROWS = 320  # budget rows; the dense inverses of all epochs take about epochs · rows² · 3 bytes
MAX_SINGLE_ROWS = 3000  # for one solve, which takes about rows³ operations
MAX_HANDED_OVER = 500_000  # variables of a long LP; HiGHS would take hours on more
WARM_HORIZON = 1000  # from here, the interior-point method beats HiGHS's warm start
PERTURBATION = 1e-10  # of the reward scale: enough to break ties, too little to cost reward
PIVOTS_A_ROW = 100  # then the solve starts afresh from the prices it has reached
RESTARTS = 20
SEARCH_NODES = 2000  # epochs × states from which a search for prices pays before a cold solve
SEARCH_STEPS = 100


class WarmStart(NamedTuple):
    basis: Basis
    prices: Floats
    values: Floats  # [state], the best response's at those prices


class StructuredSolver:
    """Each solve starts from its epoch's optimal basis at the guide's population.

    Pass `tiled` if `tile(arm)` is already known.
    """

    def __init__(
        self, arm: Arm, guide: Guide | None = None, tiled: tuple[Arm, Tiles] | None = None
    ) -> None:
        self.arm = arm
        self.guide = guide
        self.perturbation = PERTURBATION
        self.pivots = 0  # so far, for profiling
        self._highs = HighsSolver(arm, guide)
        self._tail = tiled
        self._warm: dict[int, WarmStart] = {}

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        answers = self.attempt(epoch, starts, depth, balances)
        if (left := answers.handed_over).any():
            arm = self.arm.between(epoch)
            if arm.budgets.size > MAX_ROWS and arm.rewards.size > MAX_HANDED_OVER:
                raise _too_large(arm)
            rest = self._highs.solve(epoch, starts[left], depth, among(balances, left))
            answers.plans[left], answers.prices[left] = rest.plans, rest.prices
        return answers

    def attempt(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """`solve` without HiGHS: the starts that are marked as handed over have no answer."""
        arm = self.arm.between(epoch)
        answers, proven = empty_answers(arm, len(starts), depth), np.zeros(len(starts), dtype=bool)
        if arm.budgets.size > MAX_ROWS:
            for_highs = len(arm.rewards) <= (WARM_HORIZON if self.guide else LONG_HORIZON)
            if _suits_simplex(arm) or (arm.plain and not for_highs):
                return self.attempt_long(epoch, starts, depth, balances)
            return answers._replace(handed_over=~proven)
        if self.guide:
            answers, proven, _ = self._run(epoch, self._warm_start(epoch), starts, balances, depth)
        for i in np.flatnonzero(~proven).tolist():
            start, balance = starts[i], among(balances, i)
            prices = answers.prices[i] if self.guide else self._first_prices(epoch, start)
            single, proven[i], _ = self._solve_from(epoch, prices, start, balance, depth)
            answers.plans[i], answers.prices[i] = single.plans[0], single.prices[0]
        return answers._replace(handed_over=~proven)

    def attempt_long(
        self, epoch: int, starts: Floats, depth: int, balances: Balances = None
    ) -> Answers:
        """`attempt` past MAX_ROWS."""
        arm = self.arm.between(epoch)

        def by_simplex(start: Floats, balance: Balances) -> tuple[Floats, Floats] | None:
            prices = self.guide.tail(epoch)[1] if self.guide else self._first_prices(epoch, start)
            answer, proven, _ = self._solve_from(epoch, prices, start, balance, depth)
            return (answer.plans[0], answer.prices[0]) if proven else None

        answers = empty_answers(arm, len(starts), depth)
        for i, own, start in cases(arm, starts, balances):
            found = by_simplex(start, among(balances, i)) if _suits_simplex(arm) else None
            found = found or solve_interior(own, start)
            if found:
                answers.plans[i], answers.prices[i] = found[0][:depth], found[1]
            answers.handed_over[i] = not found
        return answers

    @cached_property
    def _perturbed(self) -> Floats:
        """Rewards with a tiny fixed penalty on every action but 0: ties go to doing nothing."""
        arm, epochs = self.arm, len(self.arm.rewards)
        penalty = np.random.default_rng(0).uniform(0.5, 1.0, (epochs, arm.states, arm.actions))
        penalty[:, :, 0] = 0.0
        sizes = self.perturbation * arm.reward_scale[:, None]
        return arm.rewards - sizes * penalty.reshape(epochs, -1)

    def _warm_start(self, epoch: int) -> WarmStart:
        assert self.guide is not None
        if epoch not in self._warm:
            arm = self.arm.between(epoch)
            plan, prices = self.guide.tail(epoch)
            planned = plan[0].reshape(arm.states, arm.actions).sum(axis=1)
            balance = self.guide.balance(self.arm, epoch)
            answer, proven, basis = self._solve_from(epoch, prices, planned, balance, 1, True)
            warm = WarmStart(basis, answer.prices[0], duals(arm, answer.prices[0])[0][0])
            if not proven:
                warm = self._start_at(epoch, prices, self._perturbed[epoch:])
            self._warm[epoch] = warm
        return self._warm[epoch]

    def _solve_from(
        self,
        epoch: int,
        prices: Floats,
        start: Floats,
        balance: Balances,
        depth: int,
        everywhere: bool = False,
    ) -> tuple[Answers, bool, Basis]:
        """Solve from prices alone. A restart builds W⁻¹ anew, which clears its round-off.

        If some rewards differ by less than the perturbation, only the true ones can pass.
        """
        arm, held = self.arm.between(epoch).with_balance(balance), among(balance, None)
        for rewards in (self._perturbed[epoch:], arm.rewards):
            best = np.inf
            for _ in range(RESTARTS):
                warm = self._start_at(epoch, np.nan_to_num(prices, posinf=0.0, neginf=0.0), rewards)
                answer, proven, basis = self._run(epoch, warm, start[None], held, depth, everywhere)
                if proven[0]:
                    return answer, True, basis
                bound = float(warm.values @ start + warm.prices @ arm.budgets.ravel())
                if not bound < best:
                    break
                prices, best = answer.prices[0], bound
        return answer, False, basis

    def _run(
        self,
        epoch: int,
        warm: WarmStart,
        starts: Floats,
        balances: Balances,
        depth: int,
        everywhere: bool = False,
    ) -> tuple[Answers, Bools, Basis]:
        arm, (tiled, tiles) = self.arm.between(epoch), self._tiled(epoch)
        answers, basis = empty_answers(arm, len(starts), depth), working_copy(warm.basis)
        proven, pivots = np.empty(len(starts), dtype=bool), np.empty(len(starts), dtype=np.int64)
        limit = PIVOTS_A_ROW * (arm.budgets.size + 1)
        plan, scratch = np.empty(arm.rewards.shape), np.empty((len(arm.rewards), arm.states))
        firsts = arm.budgets[:0] if balances is None else arm.budgets[0] + balances
        if len(firsts):
            arm = arm._replace(budgets=arm.budgets.copy())
            tiled = tiled._replace(budgets=arm.budgets)
        solve_all(
            arm, tiled, tiles, *warm, starts, firsts, limit, everywhere, basis, new_work(tiled),
            plan, scratch, answers.plans, answers.prices, proven, pivots,
        )  # fmt: skip
        self.pivots += int(pivots.sum())
        return answers, proven, basis

    def _tiled(self, epoch: int) -> tuple[Arm, Tiles]:
        """The arm from `epoch` on, as the simplex takes it. Later epochs share the layout."""
        left = len(self.arm.rewards) - epoch
        if self._tail is None or len(self._tail[0].rewards) < left:
            self._tail = tile(self.arm.between(epoch))
        return self._tail[0].between(-left), self._tail[1]

    def _start_at(self, epoch: int, prices: Floats, rewards: Floats) -> WarmStart:
        arm = self.arm.between(epoch)
        prices = prices if arm.plain else feasible(arm, prices)
        basis = basis_at(*self._tiled(epoch), prices, duals(arm, prices, rewards)[1])
        return WarmStart(basis, prices, duals(arm, prices)[0][0])

    def _first_prices(self, epoch: int, start: Floats) -> Floats:
        """Prices to start a cold solve from.

        From zero, the simplex takes about one pivot for each state and epoch. On a large model it
        is cheaper to get close first: raise the price of what is overspent, lower the others, and
        halve a price's step when it turns round.
        """
        arm, (tiled, tiles) = self.arm.between(epoch), self._tiled(epoch)
        prices = np.zeros(arm.budgets.size)
        if len(arm.rewards) * arm.states < SEARCH_NODES:
            return prices
        steps = 0.1 * np.repeat(arm.reward_scale, arm.budgets.shape[1])
        lowest = np.where(arm.exact.ravel(), -np.inf, 0.0)
        work, before = new_work(tiled), np.zeros(len(prices))
        for _ in range(SEARCH_STEPS):
            key = basis_at(tiled, tiles, prices, duals(arm, prices)[1]).key
            resource_use(tiled, key, start, work)
            excess = work.use[: len(prices)].reshape(arm.budgets.shape) - arm.budgets
            excess = pressure(arm, prices.reshape(excess.shape), excess).ravel()
            direction = np.sign(excess) * ((prices > lowest) | (excess > 0))
            steps *= np.select([direction * before > 0, direction * before < 0], [1.2, 0.5], 1.0)
            prices, before = feasible(arm, prices + steps * direction), direction
        return prices


def check_rows(arm: Arm) -> None:
    """Refuse at once what neither method takes."""
    if arm.budgets.size > MAX_SINGLE_ROWS and not fits(arm) and arm.rewards.size > MAX_HANDED_OVER:
        raise _too_large(arm)


def _suits_simplex(arm: Arm) -> bool:
    """Whether its pivots, a few for each row, should cost less than the banded factors."""
    epochs, rows = len(arm.rewards), arm.budgets.size
    pivot = epochs * int(arm.starts[0, -1] - arm.starts[0, 0]) + rows**2
    return rows <= MAX_SINGLE_ROWS and (rows * pivot < 5 * epochs * arm.states**3 or not fits(arm))


def _too_large(arm: Arm) -> TooLargeError:
    epochs, resources = arm.budgets.shape
    return TooLargeError(
        f"the relaxation has {arm.states:,} states and {arm.budgets.size:,} budget rows "
        f"({epochs:,} epochs × {resources}), which is too large; so many states can have at most "
        f"{MAX_SINGLE_ROWS:,} rows. Shorten the horizon, lower the discount that sets it, take "
        "longer epochs, or group the arms into fewer types"
    )
