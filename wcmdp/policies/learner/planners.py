"""How a learner's policy decides on the transitions of the moment, within one episode.

Any policy can be started afresh on a problem with those transitions. LP-update needs only one solve
of them, so it has a quicker way, in which no model is built.
"""

from typing import NamedTuple, Protocol, TypeGuard
from weakref import WeakKeyDictionary

import numpy as np

from wcmdp.arm import pack
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Decider, Observer, Policy, ready, whole_actions
from wcmdp.decisions.rounding import round_steps
from wcmdp.errors import NotApplicableError
from wcmdp.lp.nearby import NearbyProblem
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.matrices import with_matrices
from wcmdp.model.transforms.repeated import episode_length, episode_of
from wcmdp.policies.learner.knowledge import Rows
from wcmdp.policies.learner.support import Support
from wcmdp.policies.lp_update import LPUpdate
from wcmdp.solvers import starts_from_prices
from wcmdp.solvers.interface import among
from wcmdp.solvers.simplex.variants import VariantSolver


class Episode(NamedTuple):
    """The epochs that a plan must look at. Without `repeated`, they are all of them."""

    problem: Problem  # under the planned transitions; its epochs count from the episode's first
    epochs: range  # among those of the whole model

    @classmethod
    def at(cls, problem: Problem, epoch: int) -> "Episode":
        model = problem.model
        if model.episodes == 1:
            return cls(problem, range(model.horizon))
        length = episode_length(model)
        number = epoch // length
        alone = problem.once(
            ("episode", number),
            lambda: Problem(episode_of(model, number), problem.n, problem.solver_name),
        )
        return cls(alone, range(number * length, (number + 1) * length))

    def model_with(self, support: Support, values: Floats) -> Model:
        return with_matrices(self.problem.model, support.matrices(values, self.epochs))


class Planner(Protocol):
    def act(self, epoch: int, counts: Ints, rows: list[Rows]) -> Ints:
        """A block's actions, with each replica on its own transitions."""


def only_resolves(policy: Policy, episode: Episode) -> TypeGuard[LPUpdate]:
    """Whether `Resolves` can stand in for this policy."""
    problem = episode.problem
    return (
        type(policy) is LPUpdate
        and not (policy.selective or policy.margin or policy.rounding == "knapsack")
        and problem.model.terminal is None  # or the transitions would change the last rewards
        and starts_from_prices(problem.solver_name, problem.arm)
    )


class _Run(NamedTuple):
    """One replica's policy, from the epoch in which it got these transitions."""

    rows: Rows
    block: Block
    decider: Decider


class FreshStarts:
    """Whenever a replica's transitions change, its policy starts afresh from where its arms are."""

    def __init__(
        self, policy: Policy, block: Block, episode: Episode, generators: list[np.random.Generator]
    ) -> None:
        self._policy = policy
        self._block = block
        self._episode = episode
        self._generators = generators
        self._runs: dict[int, _Run] = {}  # by replica

    def act(self, epoch: int, counts: Ints, rows: list[Rows]) -> Ints:
        block = self._block
        in_episode = epoch - self._episode.epochs.start
        actions = np.empty((*counts.shape, block.problem.model.n_actions), dtype=np.int64)
        for replica, its_rows in enumerate(rows):
            run = self._runs.get(replica)
            if run is None or run.rows is not its_rows:
                run = self._runs[replica] = self._start(replica, in_episode, counts, its_rows)
                run.block.tally["resolves"] += epoch > block.problem.epoch
            alone = slice(replica, replica + 1)
            run.block.balances = block.balances[alone].copy()
            answer = run.decider.act(in_episode, counts[alone])
            actions[alone] = whole_actions(answer, actions[alone].shape, epoch)
            for name, count in run.block.tally.items():
                block.tally[name][alone] += count
                count[:] = 0
        return actions

    def _start(self, replica: int, epoch: int, counts: Ints, rows: Rows) -> _Run:
        planned = self._episode.problem
        model = self._episode.model_with(rows.support, rows.chances)
        model = replace_unchecked(model, initial=counts[replica] / planned.n)
        problem = NearbyProblem(model, planned, epoch)
        block = Block(problem, seed=int(self._generators[replica].integers(2**62)))
        decider = ready(self._policy, problem).start(block)
        if isinstance(decider, Observer):
            raise NotApplicableError(
                f"a learner cannot run {type(self._policy).__name__}, which follows the arms' "
                "moves itself, and would lose them with each new plan"
            )
        return _Run(rows, block, decider)


class Resolves:
    """LP-update with full updates. Each replica's solve starts from the prices of its last one."""

    def __init__(self, policy: LPUpdate, block: Block, episode: Episode) -> None:
        self._policy = policy
        self._block = block
        self._episode = episode
        self._prices = np.zeros((block.size, episode.problem.arm.budgets.size))
        root_prices = episode.problem.guide.prices.ravel()
        self._prices[:, self._prices.shape[1] - len(root_prices) :] = root_prices
        # A replica that has seen a move which the model rules out has a support of its own.
        self._solvers: WeakKeyDictionary[Support, VariantSolver] = WeakKeyDictionary()

    def act(self, epoch: int, counts: Ints, rows: list[Rows]) -> Ints:
        block = self._block
        problem = self._episode.problem
        in_episode = epoch - self._episode.epochs.start
        prices = self._prices[:, in_episode * len(problem.arm.carried) :]
        starts = counts / problem.n
        balances = problem.scaled(block.balances)
        steps = np.empty((*counts.shape, problem.model.n_actions))
        for replica, (support, chances) in enumerate(rows):
            answers = self._solver(support).solve_variant(
                chances, in_episode, starts[replica], among(balances, replica), prices[replica]
            )
            steps[replica].flat = answers.plans[0, 0]
            prices[replica] = answers.prices[0]
            block.tally["handovers"][replica] += answers.handed_over[0]
        block.tally["resolves"] += epoch > block.problem.epoch
        policy = self._policy
        return round_steps(policy.rounding, block, epoch, counts, steps, policy.node_limit)

    def _solver(self, support: Support) -> VariantSolver:
        if support not in self._solvers:
            numbers = np.arange(1.0, len(support.keys) + 1)
            numbered = pack(self._episode.model_with(support, numbers))
            reward_scale = self._episode.problem.arm.reward_scale
            self._solvers[support] = VariantSolver(numbered._replace(reward_scale=reward_scale))
        return self._solvers[support]
