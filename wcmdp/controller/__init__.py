"""Use a policy on real arms."""

import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.controller.arms import Arms, Names
from wcmdp.controller.barred import among_eligible, plan_with_barred
from wcmdp.controller.orders import Orders, explained
from wcmdp.controller.request import Request, read_request
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import Decider, Observer, Policy, check_policy, ready
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation
from wcmdp.model import Model
from wcmdp.solvers import check_solver


@dataclass(frozen=True)
class _Decision:
    request: Request
    problem: Problem  # what the policy was started on
    decider: Decider
    pairs: Ints  # each arm's state · n_actions + action


class Controller:
    """Each arm's state in, each arm's action out, within the budgets.

    Calls for consecutive epochs, with the same arms in the same order, the same totals and every
    arm eligible, continue one course of the policy. Any other call starts afresh from the states
    given, so arms may join and leave, and a new controller can take over at any epoch.
    """

    def __init__(
        self, model: Model, policy: Policy, seed: int = 0, *, solver: str = "structured"
    ) -> None:
        check_policy(policy, model)
        self.model, self.policy = model, policy
        self._seed, self._solver = checks.whole("seed", seed), check_solver(solver)
        self._calls: Counter[int] = Counter()
        self._last: _Decision | None = None

    def act(
        self,
        epoch: int | None,
        states: Names,
        *,
        by: str | None = None,
        types: Names | None = None,
        totals: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        since: ArrayLike | None = None,
        last_actions: Names | None = None,
    ) -> Ints:
        """Each arm's action, as an index into `model.actions`.

        Args:
            epoch: None plans a full horizon ahead, as a programme with no end needs.
            by: "label" or "index". Without it, text is a label and a number is an index.
            types: each arm's type; its state is then named within that type.
            totals: [resource], the amounts for all arms together, in each epoch that is planned.
                They replace the model's budgets, which are per arm.
            eligible: [arm], False where an arm must rest in this epoch.
            since: [arm], if arms are seen only when acted on: the epochs since, from 1. `states`
                are then those last seen, with None for an arm that never was.
            last_actions: [arm], the actions taken then, if the model has more than two.
        """
        request = read_request(
            self.model, epoch, Arms(states, by, types, since, last_actions), totals, eligible
        )
        return self._choose(request)[0]

    def orders(
        self,
        epoch: int | None,
        states: Names,
        *,
        by: str | None = None,
        types: Names | None = None,
        totals: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        since: ArrayLike | None = None,
        last_actions: Names | None = None,
    ) -> Orders:
        """As `act`, but with each arm's gain and rank, and each budget's use and price."""
        request = read_request(
            self.model, epoch, Arms(states, by, types, since, last_actions), totals, eligible
        )
        actions, lots, full, plan = self._choose(request)
        return explained(request, full.model, plan or full.root, actions, lots)

    def _choose(self, request: Request) -> tuple[Ints, Ints, Problem, Relaxation | None]:
        """The actions, the lots drawn among equals, the problem, and any plan with barred arms."""
        rng, epoch, n_actions = self._generator(request), request.epoch, self.model.n_actions
        last, self._last = self._last, None
        full = Problem(request.model, len(request.states), self._solver, epoch=epoch)
        problem: Problem | None = full
        plan = None
        if not request.eligible.all():
            plan, taken = plan_with_barred(full, request)
            problem = among_eligible(full, request, taken, self.policy)
        if problem is None:
            return np.zeros_like(request.states), np.arange(full.n), full, plan

        if last is not None and _continues(last, request):
            problem, decider = last.problem, last.decider
        else:
            decider = ready(self.policy, problem).start(
                Block(problem, seed=int(rng.integers(2**62)))
            )
        (numbers,), _ = checked_act(decider, problem, epoch, request.counts(request.eligible)[None])

        shuffled = rng.permutation(full.n)
        queue = shuffled[request.eligible[shuffled]]
        by_state = queue[np.argsort(request.states[queue], kind="stable")]
        pairs = request.states * n_actions
        pairs[by_state] = np.repeat(np.arange(numbers.size), numbers.ravel())
        self._last = _Decision(request, problem, decider, pairs)
        return pairs % n_actions, np.argsort(shuffled), full, plan

    def _generator(self, request: Request) -> np.random.Generator:
        """Not by the seed alone, or a controller restarted each day would favour the same arms."""
        if request.ongoing:
            roster = zlib.crc32(request.states.astype("<i8").tobytes() + request.eligible.tobytes())
            return np.random.default_rng([self._seed, roster])
        self._calls[request.epoch] += 1
        return np.random.default_rng([self._seed, request.epoch, self._calls[request.epoch] - 1])


def _continues(last: _Decision, request: Request) -> bool:
    """Whether the last decider can go on. If it follows moves, tell it of them."""
    before, states = last.request, request.states
    if (
        request.epoch != before.epoch + 1
        or len(states) != len(before.states)
        or not (before.eligible.all() and request.eligible.all())
        or not np.array_equal(before.model.budgets, request.model.budgets)
    ):
        return False
    if isinstance(last.decider, Observer):
        matrix = last.problem.model.at(before.epoch).transitions
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        possible = rows * matrix.shape[1] + matrix.indices
        seen = last.pairs * matrix.shape[1] + states
        if not np.isin(seen, possible).all():  # the world did what the model rules out
            return False
        moves = np.bincount(np.searchsorted(possible, seen), minlength=len(possible))
        last.decider.observe(before.epoch, moves[None])
    return True
