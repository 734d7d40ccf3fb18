"""Lookahead: learn what the noise will cost, and keep a margin where that pays.

LP-update plans as if the next population were its mean. This policy first learns, for one model and
N, each epoch's expected loss to go. To decide, it solves one epoch in whole actions, with that loss
added. Where the populations are few it enumerates them instead, and is then optimal.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.counting.optimum import BestActions, optimal_actions
from wcmdp.counting.work import Meter
from wcmdp.decisions.block import Block
from wcmdp.decisions.epochs import play
from wcmdp.decisions.policy import Choice, Decider
from wcmdp.errors import NotApplicableError, TooLargeError
from wcmdp.lp.problem import Problem
from wcmdp.lp.training import MAX_EPOCHS, MAX_VARIABLES, trainable
from wcmdp.model import Model
from wcmdp.policies.lookahead.cuts import Cuts
from wcmdp.policies.lookahead.training import Source, learn
from wcmdp.policies.lp_update import LPUpdate

ENUMERATION = 3e8  # the most work at `effort=1`, as `exact_value` counts it
CHECK_WORK = 1e7  # replicas × epochs × the LP's variables
CHECK_REPLICAS = (32, 8192)
CLEAR = 4  # standard errors that end the check early


@dataclass(frozen=True)
class Lookahead:
    """`effort` scales the training, `seed` is for its draws, `node_limit` bounds each search."""

    effort: float = 1.0
    seed: int = 0
    node_limit: int = 1000

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, 0.001, 1000)
        checks.whole("seed", self.seed)
        checks.whole("node_limit", self.node_limit, 1, 100_000)

    def check(self, model: Model) -> None:
        variables, scale = model.horizon * model.n_states * model.n_actions, max(self.effort, 1)
        if not trainable(model, scale):
            raise NotApplicableError(
                f"lookahead trains on at most {scale * MAX_EPOCHS:,.0f} epochs and "
                f"{scale * MAX_VARIABLES:,.0f} epochs × states × actions, but the model has "
                f"{model.horizon:,} and {variables:,}; use lp_update_knapsack, or raise effort"
            )

    def train(self, problem: Problem) -> "Trained":
        """The policy for this problem alone. It depends on nothing but that and the settings."""
        self.check(problem.model)
        began = problem.clock()
        try:
            trained = Trained(optimal_actions(problem, Meter("", self.effort * ENUMERATION)))
        except TooLargeError:
            source = Source(problem, int(self.seed))
            trained = Trained(learn(source, self.effort), int(self.node_limit))
            if _loses(trained, source):
                trained = Trained(())
        return replace(trained, seconds=problem.clock() - began)

    def start(self, block: Block) -> Decider:
        return self._trained(block.problem).start(block)

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        yield Choice(1.0, self.start(Block(problem)).act(epoch, counts[None])[0])

    def _trained(self, problem: Problem) -> "Trained":
        return problem.once(self, lambda: self.train(problem))


_FALLBACK = LPUpdate(rounding="knapsack")


@dataclass(frozen=True, eq=False)
class Trained:
    """What was learned for each epoch; nothing if it lost to LP-update with the knapsack."""

    epochs: Sequence[Cuts | BestActions] = field(repr=False)
    node_limit: int = 1
    seconds: float = 0.0

    def start(self, block: Block) -> Decider:
        if self.epochs:
            return _Decider(self, block)
        block.tally["fallbacks"] += 1
        return _FALLBACK.start(block)


@dataclass
class _Decider:
    trained: Trained
    block: Block

    def act(self, epoch: int, counts: Ints) -> Ints:
        learned, problem = self.trained.epochs[epoch - self.block.problem.epoch], self.block.problem
        actions = np.empty((*counts.shape, problem.model.n_actions), dtype=np.int64)
        foreseen = counts[:, learned.reach].sum(axis=1) == problem.n
        if not foreseen.all():  # real arms did what the model rules out
            spare = Block(problem, int((~foreseen).sum()))
            actions[~foreseen] = _FALLBACK.start(spare).act(epoch, counts[~foreseen])
        if foreseen.any() and isinstance(learned, BestActions):
            actions[foreseen] = learned.at(counts[foreseen])
        elif foreseen.any() and isinstance(learned, Cuts):
            found = learned.decide(problem, epoch, counts[foreseen], self.trained.node_limit)
            actions[foreseen] = found.actions
            self.block.tally["node_limit_hits"][foreseen] += found.cut_short
        return actions


def _loses(trained: Trained, source: Source) -> bool:
    """Whether its gap is above the fallback's, on shared streams that it has not learned from."""
    plan, losses = source.problem.root.plan, np.empty(0)
    most = min(CHECK_WORK / (len(plan) * plan.size), CHECK_REPLICAS[1])
    while True:
        streams = source.streams(max(len(losses), CHECK_REPLICAS[0]))
        gap, rival = (play(source.block(streams), policy)[1] for policy in (trained, _FALLBACK))
        losses = np.append(losses, gap - rival)
        if len(losses) >= most or abs(losses.sum()) > CLEAR * losses.std() * np.sqrt(len(losses)):
            return bool(losses.sum() > 0)
