"""Use a policy on real arms."""

import zlib
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.controller.arms import Arms, Names, Table
from wcmdp.controller.continuation import LastCall, continue_from
from wcmdp.controller.dealing import deal
from wcmdp.controller.held import among_free, plan_with_held
from wcmdp.controller.keep import nearest_equally_good
from wcmdp.controller.margins import with_margins, without_margin
from wcmdp.controller.orders import Orders, explain_orders
from wcmdp.controller.prospects import Prospects
from wcmdp.controller.request import Options, Request, read_request
from wcmdp.controller.restrictions import Bars
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import Decider, Policy, check_policy, ready
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import Relaxation
from wcmdp.model import Model
from wcmdp.policies.informed import Informed
from wcmdp.policies.learner import Learner
from wcmdp.solvers import check_solver
from wcmdp.support.warning import warn

# A balance, as a share of the dearest action for each arm: enough for the solver to see it, and
# too little to change the plan.
FIRST_UNIT = 1e-8


class _Allocation(NamedTuple):
    actions: Ints  # [arm]
    lots: Ints  # [arm], its place in the random order that settles ties
    problem: Problem  # of all arms, free or held
    held_plan: Relaxation | None  # the plan in which some arms' actions are fixed, if any are


class Controller:
    """Each arm's state in, each arm's action out, within the budgets.

    Calls for consecutive epochs continue one run of the policy, if they have the same arms in
    the same order, the same totals, and no arm that is committed, barred or not eligible. Any other
    call starts afresh from the states given, so arms may join and leave, and a new controller can
    take over at any epoch. A policy that keeps a margin starts afresh in every call.
    A policy that follows single arms also starts afresh after a move that the model rules out, with
    a warning.

    Args:
        model: the model.
        policy: a policy, such as `LPUpdate()`.
        seed: of the lots that are drawn among equal arms.
        solver: "structured", "highs", "pulp" or "pulp:NAME".

    Raises:
        NotApplicableError: the policy does not apply to the model.

    Examples:
        >>> controller = wcmdp.Controller(wcmdp.families.two_state(), wcmdp.LPUpdate())
        >>> controller.act(0, [0, 1, 0, 1], totals=[2]).tolist()
        [1, 0, 1, 0]
    """

    def __init__(
        self, model: Model, policy: Policy, seed: int = 0, *, solver: str = "structured"
    ) -> None:
        _check_for_real_arms(policy)
        check_policy(policy, model)
        self.model = model
        self.policy = policy
        self._seed = checks.whole("seed", seed)
        self._solver = check_solver(solver)
        self._calls: Counter[int] = Counter()  # by epoch
        self._last_call: LastCall | None = None
        self._balances: dict[int, Floats] = {}  # by the epoch that they go into

    def act(
        self,
        epoch: int | None,
        states: Names | Table,
        *,
        by: str | None = None,
        types: Names | None = None,
        totals: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        since: ArrayLike | None = None,
        last_actions: Names | None = None,
        balances: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        committed: Names | None = None,
        barred: Bars | None = None,
        keep: Names | None = None,
    ) -> Ints:
        """Each arm's action, as an index into `model.actions`.

        Args:
            epoch: None plans a full horizon ahead, as a programme with no end needs.
            states: each arm's state; or the table that `read_arms` gives, with the types and the
                times. An uncertain arm is planned on its chances, and one that has left rests.
            by: "label" or "index". Without it, text is a label and a number is an index.
            types: each arm's type; its state is then named within that type.
            totals: [resource], the amounts for all arms together, in each epoch that is planned.
                Or [epoch, resource] from the present one, whose last row goes on. They replace
                the model's budgets, which are per arm, even where those vary in time.
            eligible: [arm], False where an arm must rest in this epoch.
            since: [arm], the epochs since each state was seen. `states` are then those last seen,
                with None for an arm that never was.
            last_actions: [arm], the actions taken then; the arms have rested since. By default it
                is rest; or if arms are seen only when acted on, the model's one other action.
            balances: [resource], what all arms together carry into this epoch. By default it is
                what this controller's call for the epoch before left, or else nothing.
            weights: [arm], which multiply its rewards and measures. A target then holds the
                weighted mean.
            sizes: [arm], which multiply its costs.
            committed: [arm], the action that it must get in this epoch, or None. These are paid
                first, and the plan counts on their effect.
            barred: [arm], a list of the actions that it may not get in this epoch.
            keep: [arm], earlier actions, with None for a new arm. Among equally good actions, those
                that differ from these in the fewest arms are taken.

        Returns:
            The actions [arm]. Together they keep to the budgets.

        Raises:
            ModelError: an argument is wrong, the model varies in time and has no epoch, or the
                committed actions overdraw a budget.
            NotApplicableError: these arms cannot spend an exact budget.
        """
        arms = Arms(states, by, types, since, last_actions)
        options = Options(totals, balances, eligible, weights, sizes, committed, barred, keep)
        request = self._read(epoch, arms, options)
        return request.placement.for_all(self._allocate(request).actions, 0)

    def orders(
        self,
        epoch: int | None,
        states: Names | Table,
        *,
        by: str | None = None,
        types: Names | None = None,
        totals: ArrayLike | None = None,
        eligible: ArrayLike | None = None,
        since: ArrayLike | None = None,
        last_actions: Names | None = None,
        balances: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        committed: Names | None = None,
        barred: Bars | None = None,
        keep: Names | None = None,
    ) -> Orders:
        """As `act`, but with each arm's gain, rank and reason, and each budget's use and price."""
        arms = Arms(states, by, types, since, last_actions)
        options = Options(totals, balances, eligible, weights, sizes, committed, barred, keep)
        request = self._read(epoch, arms, options)
        actions, lots, problem, held_plan = self._allocate(request)
        # An empty resource that carries over has many prices. Show that of its first unit.
        is_empty = np.logical_and(problem.rules(request.epoch).limits == 0, self.model.carry)
        funded_plans = {
            resource: _plan_with_first_unit(request, problem, resource)
            for resource in np.flatnonzero(is_empty).tolist()
        }
        plan = held_plan or problem.root
        settings = (self.policy, self._seed, self._solver)
        prospects = Prospects(request, partial(_decide_afresh, *settings), *settings)
        return explain_orders(request, problem.model, plan, funded_plans, actions, lots, prospects)

    def _read(self, epoch: int | None, arms: Arms, options: Options) -> Request:
        request = read_request(self.model, epoch, arms, options)
        if request.base_laws is not None and not _takes_added_states(self.policy, request.model):
            warn(
                "this policy knows only the model's own states, so an arm whose state is uncertain "
                "is taken to be in the nearest, with its costs; lp_update_knapsack uses the chances"
            )
            request = read_request(self.model, epoch, arms, options, by_nearest=True)
        if options.balances is None and request.epoch in self._balances and not request.ongoing:
            request = replace(request, balances=self._balances[request.epoch])
        has_weights_or_sizes = request.arms.model.types != self.model.types
        if has_weights_or_sizes or request.restrictions.is_partly_barred.any():
            if getattr(self.policy, "order", None) is not None:
                raise NotApplicableError(
                    "a given order of the states takes no weights or sizes, and no barred actions"
                )
            check_policy(self.policy, request.model)
        return with_margins(request, self.policy, self._solver)

    def _allocate(self, request: Request) -> _Allocation:
        rng = self._generator(request)
        last_call = self._last_call
        self._last_call = None  # a call that fails leaves nothing to continue from
        problem = Problem(request.model, len(request.states), self._solver, epoch=request.epoch)

        held_plan = None
        among_those_free: Problem | None = problem
        if not request.restrictions.is_free.all():
            held_plan = plan_with_held(problem, request)
            among_those_free = among_free(problem, request, held_plan, self.policy)
        if among_those_free is None:  # there is nothing to decide
            self._carry_over(request, problem, request.held_counts())
            actions = request.restrictions.held_actions
            return _Allocation(actions, np.arange(problem.n), problem, held_plan)

        if last_call is not None and continue_from(last_call, request):
            block = last_call.block
            decider = last_call.decider
        else:
            block, decider = self._start_policy(among_those_free, rng)
        (chosen,) = checked_act(decider, block, request.epoch, request.free_counts()[None]).actions
        taken = chosen
        if request.earlier is not None:
            taken = nearest_equally_good(request, problem, held_plan or problem.root, chosen)
        self._carry_over(request, problem, taken + request.held_counts())

        order = rng.permutation(problem.n)
        actions = deal(taken, request, order)
        if np.array_equal(taken, chosen):  # or else the policy remembers what did not happen
            self._last_call = LastCall(request, block, decider, actions.copy())
        return _Allocation(actions, np.argsort(order), problem, held_plan)

    def _start_policy(self, problem: Problem, rng: np.random.Generator) -> tuple[Block, Decider]:
        policy = ready(without_margin(self.policy), problem)
        block = Block(problem, seed=int(rng.integers(2**62)))
        return block, policy.start_itself(block)

    def _carry_over(self, request: Request, problem: Problem, actions: Ints) -> None:
        """Keep the next epoch's balances. An epoch that is decided again voids those after it."""
        if request.ongoing:
            return
        self._balances = {
            epoch: balances for epoch, balances in self._balances.items() if epoch <= request.epoch
        }
        rules = problem.rules(request.epoch)
        unspent = rules.limits - (rules.costs * actions).sum(axis=(1, 2))
        self._balances[request.epoch + 1] = np.maximum(unspent, 0.0) * self.model.carry

    def _generator(self, request: Request) -> np.random.Generator:
        """Not by the seed alone, or a controller restarted each day would favour the same arms."""
        if request.ongoing:
            is_free = request.restrictions.is_free
            roster = zlib.crc32(request.states.astype("<i8").tobytes() + is_free.tobytes())
            return np.random.default_rng([self._seed, roster])
        earlier_calls = self._calls[request.epoch]
        self._calls[request.epoch] += 1
        return np.random.default_rng([self._seed, request.epoch, earlier_calls])


def _decide_afresh(policy: Policy, seed: int, solver: str, request: Request) -> Ints:
    """The actions of a new controller, so that a trial leaves no balance or memory behind."""
    controller = Controller(request.placement.model, policy, seed, solver=solver)
    return controller._allocate(with_margins(request, policy, solver)).actions


def _check_for_real_arms(policy: Policy) -> None:
    if isinstance(policy, Informed):
        raise NotApplicableError(
            "an informed policy plans on the truth, which only a simulation has"
        )
    if isinstance(policy, Learner):
        raise NotApplicableError(
            "a learner would forget all that it saw whenever the arms or the totals change; "
            "for real arms, fit the log again, and plan on the fitted model, or on draw_model of it"
        )


def _takes_added_states(policy: Policy, model: Model) -> bool:
    """Whether the policy can serve the states that were added to this model for uncertain arms."""
    if getattr(policy, "order", None) is not None:
        return False
    try:
        check_policy(policy, model)
    except NotApplicableError:
        return False
    return True


def _plan_with_first_unit(request: Request, problem: Problem, resource: int) -> Relaxation:
    """The plan with a tiny balance of an empty resource, whose price is that of a first unit."""
    balances = request.balances.copy()
    balances[resource] = FIRST_UNIT * problem.n * problem.arm.cost_scale[request.epoch, resource]
    funded_request = replace(request, balances=balances)
    funded = Problem(funded_request.model, problem.n, problem.solver_name, epoch=request.epoch)
    if request.restrictions.is_free.all():
        return funded.root
    return plan_with_held(funded, funded_request)
