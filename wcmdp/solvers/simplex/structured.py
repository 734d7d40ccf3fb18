"""The default solver: the structured dual simplex, with HiGHS behind it.

A start is tried in these ways, until one passes the certificate:

1. from a warm start, which is its epoch's optimal basis at the guide's population;
2. from prices alone, with restarts;
3. by HiGHS.

Past MAX_ROWS the simplex keeps no warm starts. It then takes a wide model, from prices alone, and
the interior-point method takes a narrow one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats
from wcmdp.errors import TooLargeError
from wcmdp.kernels import passes
from wcmdp.kernels.passes import Reach
from wcmdp.kernels.simplex.basis import Basis, Work, basis_at, new_work, working_copy
from wcmdp.kernels.simplex.pivots import Solutions, solve_all
from wcmdp.kernels.simplex.solution import WarmStart
from wcmdp.kernels.simplex.tiles import TiledArm, tile
from wcmdp.solvers.general.highs_solver import LONG_HORIZON, HighsSolver
from wcmdp.solvers.interface import (
    Answers,
    Balances,
    Guide,
    Solution,
    among,
    cases,
    duals,
    empty_answers,
)
from wcmdp.solvers.long.banded import band_fits
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.prices import feasible
from wcmdp.solvers.simplex.first_prices import first_prices
from wcmdp.solvers.work import charge, steps_worth_taking, work_of_pass

MAX_ROWS = 320  # budget rows; the dense inverses of all epochs take about epochs · rows² · 3 bytes
MAX_SINGLE_ROWS = 3000  # for one solve, which takes about rows³ operations
MAX_HANDED_OVER = 500_000  # variables of a long LP; HiGHS would take hours on more
WARM_HORIZON = 1000  # from here, the interior-point method beats HiGHS's warm start
INTERIOR_WORK = 5  # that method's work over epochs · states³, where a row's is one pivot's
PERTURBATION = 1e-10  # of the reward scale: enough to break ties, too little to cost reward
PIVOTS_A_ROW = 100  # then the solve starts afresh from the prices it has reached
SETUP_PIVOTS = 10  # as much work goes into a start's first basis and its certificate
RESTARTS = 20  # at most; they end sooner if the dual bound stops falling


class _Outcome(NamedTuple):
    """What a call of the simplex leaves."""

    answers: Answers  # marked as handed over where they failed the certificate
    basis: Basis  # the last start's final basis

    @property
    def solution(self) -> Solution:
        """The first start's solution, certified or not."""
        return Solution(self.answers.plans[0], self.answers.prices[0])

    @property
    def is_proven(self) -> bool:
        """Whether the first start's solution passed the certificate."""
        return not self.answers.handed_over[0]


class StructuredSolver:
    """The structured dual simplex. Pass `tiled` if `tile(arm)` is already known.

    Attributes:
        perturbation: the size of the penalties that break ties. Set it before the first solve.
        pivots: the number made so far, for profiling.
    """

    def __init__(self, arm: Arm, guide: Guide | None = None, tiled: TiledArm | None = None) -> None:
        self.arm = arm
        self.guide = guide
        self.perturbation = PERTURBATION
        self.pivots = 0
        self._highs = HighsSolver(arm, guide)
        self._tiled_tail = tiled  # from the earliest epoch that was asked for
        self._warm_starts: dict[int, tuple[WarmStart, int]] = {}  # by epoch, with their work
        self._work = 0  # of the simplex, so far

    def solve(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        answers = self.attempt(epoch, starts, depth, balances)
        failed = answers.handed_over
        if failed.any():
            arm = self.arm.between(epoch)
            if arm.budgets.size > MAX_ROWS and arm.rewards.size > MAX_HANDED_OVER:
                raise _too_large(arm)
            # HiGHS pivots about once for each state in each epoch.
            charge(int(failed.sum()) * len(arm.rewards) * arm.states * work_of_pass(arm))
            by_highs = self._highs.solve(epoch, starts[failed], depth, among(balances, failed))
            answers.plans[failed] = by_highs.plans
            answers.prices[failed] = by_highs.prices
        return answers

    def solve_near(
        self, epoch: int, prices: Floats, start: Floats, balance: Floats | None, depth: int
    ) -> Answers:
        """`solve` for one start, from the prices [budget row] of a similar arm."""
        outcome = self._solve_from(epoch, prices, start, balance, depth)
        if outcome.is_proven:
            return outcome.answers
        return self.solve(epoch, start[None], depth, None if balance is None else balance[None])

    def attempt(self, epoch: int, starts: Floats, depth: int, balances: Balances = None) -> Answers:
        """`solve` without HiGHS: the starts that are marked as handed over have no answer."""
        arm = self.arm.between(epoch)
        if arm.budgets.size > MAX_ROWS:
            if _suits_simplex(arm) or self._suits_interior(arm):
                return self.attempt_long(epoch, starts, depth, balances)
            return _no_answers(arm, len(starts), depth)

        if self.guide:
            answers = self._run(epoch, self._warm_start(epoch), starts, balances, depth).answers
        else:
            answers = _no_answers(arm, len(starts), depth)
        for i in np.flatnonzero(answers.handed_over).tolist():
            # A warm solve that failed has still brought the prices nearer.
            prices = answers.prices[i] if self.guide else self._first_prices(epoch, starts[i])
            outcome = self._solve_from(epoch, prices, starts[i], among(balances, i), depth)
            answers.put(i, outcome.solution)
            answers.handed_over[i] = not outcome.is_proven
        return answers

    def attempt_long(
        self, epoch: int, starts: Floats, depth: int, balances: Balances = None
    ) -> Answers:
        """`attempt` past MAX_ROWS: by the simplex if it suits, then by interior points."""
        arm = self.arm.between(epoch)
        answers = empty_answers(arm, len(starts), depth)
        for i, arm_with_balance, start in cases(arm, starts, balances):
            solution = None
            if _suits_simplex(arm):
                solution = self._solve_without_basis(epoch, start, among(balances, i), depth)
            if solution is None:
                charge(_interior_work(arm))
                solution = solve_interior(arm_with_balance, start)
            if solution is None:
                answers.handed_over[i] = True
            else:
                answers.put(i, solution)
        return answers

    def _suits_interior(self, arm: Arm) -> bool:
        """Return whether the interior-point method takes the arm, and should beat HiGHS on it."""
        longest_for_highs = WARM_HORIZON if self.guide else LONG_HORIZON
        return arm.plain and len(arm.rewards) > longest_for_highs

    def _solve_without_basis(
        self, epoch: int, start: Floats, balance: Floats | None, depth: int
    ) -> Solution | None:
        """Solve from the guide's prices, or from rough ones. Return None if that fails."""
        prices = self.guide.tail(epoch).prices if self.guide else self._first_prices(epoch, start)
        outcome = self._solve_from(epoch, prices, start, balance, depth)
        return outcome.solution if outcome.is_proven else None

    def _warm_start(self, epoch: int) -> WarmStart:
        if epoch in self._warm_starts:
            warm, work = self._warm_starts[epoch]
            charge(work)
        else:
            work_before = self._work
            warm = self._find_warm_start(epoch)
            self._warm_starts[epoch] = warm, self._work - work_before
        return warm

    def _find_warm_start(self, epoch: int) -> WarmStart:
        """Return the optimal basis at the guide's population, or else the basis at its prices."""
        assert self.guide is not None
        guide_prices = self.guide.tail(epoch).prices
        shares = self.guide.shares(self.arm, epoch)
        balance = self.guide.balance(self.arm, epoch)
        outcome = self._solve_from(epoch, guide_prices, shares, balance, depth=1, everywhere=True)
        if not outcome.is_proven:
            return self._start_at(epoch, guide_prices, self._perturbed_rewards[epoch:])
        prices = outcome.solution.prices
        values = duals(self.arm.between(epoch), prices).values
        return WarmStart(outcome.basis, prices, values)

    def _solve_from(
        self,
        epoch: int,
        prices: Floats,
        start: Floats,
        balance: Floats | None,
        depth: int,
        everywhere: bool = False,
    ) -> _Outcome:
        """Solve from prices alone. A restart builds W⁻¹ anew, which clears its round-off.

        The true rewards are tried after the perturbed ones. If some differ by less than the
        perturbation, only they can pass.
        """
        arm = self._arm_from(epoch).with_balance(balance)
        balances = None if balance is None else balance[None]
        for rewards in (self._perturbed_rewards[epoch:], arm.rewards):
            best_bound = np.inf
            for _ in range(RESTARTS):
                finite_prices = np.where(np.isfinite(prices), prices, 0.0)
                warm = self._start_at(epoch, finite_prices, rewards)
                outcome = self._run(epoch, warm, start[None], balances, depth, everywhere)
                if outcome.is_proven:
                    return outcome
                bound = float(warm.values[0] @ start + warm.prices @ arm.budgets.ravel())
                if not bound < best_bound:  # a NaN ends the restarts too
                    break
                best_bound = bound
                prices = outcome.solution.prices
        return outcome

    def _run(
        self,
        epoch: int,
        warm: WarmStart,
        starts: Floats,
        balances: Balances,
        depth: int,
        everywhere: bool = False,
    ) -> _Outcome:
        """Allocate what the kernel `solve_all` needs, and call it."""
        arm = self._arm_from(epoch)
        tiled, tiles = self._tiled(epoch)
        first_budgets = arm.budgets[:0] if balances is None else arm.budgets[0] + balances
        if len(first_budgets):  # the kernel writes them into the budgets, which must be a copy
            arm = arm._replace(budgets=arm.budgets.copy())
            tiled = tiled._replace(budgets=arm.budgets)
        epochs, pairs = arm.rewards.shape
        solutions = Solutions(
            plans=np.empty((len(starts), depth, pairs)),
            prices=np.empty((len(starts), arm.budgets.size)),
            proven=np.empty(len(starts), dtype=bool),
            pivots=np.empty(len(starts), dtype=np.int64),
        )
        basis = working_copy(warm.basis)
        pivot_work = work_of_pass(arm) + arm.budgets.size**2
        solve_all(
            untiled=arm,
            arm=tiled,
            tiles=tiles,
            warm=warm,
            starts=starts,
            first_budgets=first_budgets,
            max_pivots=steps_worth_taking(PIVOTS_A_ROW * (arm.budgets.size + 1), pivot_work),
            everywhere=everywhere,
            basis=basis,
            work=self._scratch(tiled),
            plan=np.empty((epochs, pairs)),
            scratch=np.empty((epochs, arm.states)),
            solutions=solutions,
        )
        pivots = int(solutions.pivots.sum())
        work = (pivots + SETUP_PIVOTS * len(starts)) * pivot_work
        self.pivots += pivots
        self._work += work
        charge(work)
        answers = Answers(solutions.plans, solutions.prices, handed_over=~solutions.proven)
        return _Outcome(answers, basis)

    def _start_at(self, epoch: int, prices: Floats, rewards: Floats) -> WarmStart:
        """Return the basis of the best response to the prices, under these rewards."""
        arm = self._arm_from(epoch)
        if not arm.plain:
            prices = feasible(arm, prices)
        tiled, tiles = self._tiled(epoch)
        reach = self._reach(arm)
        basis = basis_at(tiled, tiles, prices, duals(arm, prices, rewards, reach).reduced)
        true_values = duals(arm, prices, reach=reach).values
        return WarmStart(basis, prices, true_values)

    def _first_prices(self, epoch: int, start: Floats) -> Floats:
        return first_prices(self.arm.between(epoch), self._tiled(epoch), start)

    def _arm_from(self, epoch: int) -> Arm:
        return self.arm.between(epoch)

    def _reach(self, arm: Arm) -> Reach:
        return passes.everywhere(arm)

    def _scratch(self, tiled: Arm) -> Work:
        return new_work(tiled)

    def _tiled(self, epoch: int) -> TiledArm:
        """Return the arm from `epoch` on, as the simplex takes it. Later epochs share the tiles."""
        epochs_left = len(self.arm.rewards) - epoch
        if self._tiled_tail is None or len(self._tiled_tail.arm.rewards) < epochs_left:
            self._tiled_tail = tile(self.arm.between(epoch))
        return TiledArm(self._tiled_tail.arm.between(-epochs_left), self._tiled_tail.tiles)

    @cached_property
    def _perturbed_rewards(self) -> Floats:
        """The rewards with a tiny fixed penalty on every action but 0: ties go to doing nothing."""
        arm = self.arm
        epochs = len(arm.rewards)
        penalty = np.random.default_rng(0).uniform(0.5, 1.0, (epochs, arm.states, arm.actions))
        penalty[:, :, 0] = 0.0
        sizes = self.perturbation * arm.reward_scale[:, None]
        return arm.rewards - sizes * penalty.reshape(epochs, -1)


def check_rows(arm: Arm) -> None:
    """Refuse at once what is too large for the simplex, for interior points, and for HiGHS."""
    if arm.budgets.size <= MAX_SINGLE_ROWS or band_fits(arm):
        return
    if arm.rewards.size > MAX_HANDED_OVER:
        raise _too_large(arm)


def _no_answers(arm: Arm, starts: int, depth: int) -> Answers:
    """Allocate the answers for so many starts, all marked as handed over."""
    answers = empty_answers(arm, starts, depth)
    answers.handed_over[:] = True
    return answers


def _suits_simplex(arm: Arm) -> bool:
    """Return whether its pivots, a few for each row, should cost less than the banded factors."""
    epochs = len(arm.rewards)
    rows = arm.budgets.size
    if rows > MAX_SINGLE_ROWS:
        return False
    moves = int(arm.starts[0, -1] - arm.starts[0, 0])  # the non-zero transitions of one epoch
    pivot_work = epochs * moves + rows**2  # a pass, and the update of W⁻¹
    return rows * pivot_work < _interior_work(arm) or not band_fits(arm)


def _interior_work(arm: Arm) -> int:
    return INTERIOR_WORK * len(arm.rewards) * arm.states**3


def _too_large(arm: Arm) -> TooLargeError:
    epochs, resources = arm.budgets.shape
    return TooLargeError(
        f"the relaxation has {arm.states:,} states and {arm.budgets.size:,} budget rows "
        f"({epochs:,} epochs × {resources}), which is too large; so many states can have at most "
        f"{MAX_SINGLE_ROWS:,} rows. Shorten the horizon, lower the discount that sets it, take "
        "longer epochs, or group the arms into fewer types"
    )
