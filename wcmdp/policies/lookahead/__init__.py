"""Lookahead: learn what the noise will cost, and keep a margin where that pays.

LP-update plans as if the next population were its mean. This policy first learns, for one model and
N, each epoch's expected loss to go. To decide, it solves one epoch in whole actions, with that loss
added. Where the populations are few it enumerates them instead, and is then optimal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Ints
from wcmdp.counting.optimum import BestActions, optimal_actions
from wcmdp.counting.work import Meter
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Memoryless, ready
from wcmdp.errors import NotApplicableError, TooLargeError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.lookahead.cuts import Cuts
from wcmdp.policies.lookahead.training import Source, learn
from wcmdp.policies.lp_update import LPUpdate
from wcmdp.simulation.epochs import gaps_on_model

MAX_EPOCHS, MAX_VARIABLES = 300, 20_000  # of the LP that it trains on, at `effort=1`
MAX_BY_ACTION = 5  # each such target doubles the rows of an epoch's LP
ENUMERATION = 3e8  # the most work at `effort=1`, as `exact_value` counts it
CHECK_WORK = 1e7  # replicas × epochs × the LP's variables
CHECK_REPLICAS = (32, 8192)
CLEAR = 4  # standard errors that end the check early
SMALL_GAIN = 0.25  # of the fallback's gap


@dataclass(frozen=True)
class Lookahead(Memoryless):
    """Learn what noise will cost in later epochs, and keep a margin where that pays.

    Args:
        effort: scales the training, and the size of model that it accepts.
        seed: of the training's draws, which are apart from the replicas' whatever the seeds.
        node_limit: bounds each search for whole actions. One that reaches it takes its best so far.
    """

    effort: float = 1.0
    seed: int = 0
    node_limit: int = 1000

    def __post_init__(self) -> None:
        checks.number("effort", self.effort, 0.001, 1000)
        checks.whole("seed", self.seed)
        checks.whole("node_limit", self.node_limit, 1, 100_000)

    def check(self, model: Model) -> None:
        variables, scale = model.horizon * model.n_states * model.n_actions, max(self.effort, 1)
        if model.horizon > scale * MAX_EPOCHS or variables > scale * MAX_VARIABLES:
            raise NotApplicableError(
                f"lookahead trains on at most {scale * MAX_EPOCHS:,.0f} epochs and "
                f"{scale * MAX_VARIABLES:,.0f} epochs × states × actions, but the model has "
                f"{model.horizon:,} and {variables:,}; use lp_update_knapsack, or raise effort"
            )
        if (count := model.caps.by_action.sum()) > MAX_BY_ACTION:
            raise NotApplicableError(
                f"lookahead takes at most {MAX_BY_ACTION} targets whose measure depends on the "
                f"action, but the model has {count}; use lp_update_knapsack"
            )

    def train(self, problem: Problem) -> "Trained":
        """The policy for this problem alone. It depends on nothing but that and the settings."""
        self.check(problem.model)
        try:
            return Trained(optimal_actions(problem, Meter("", self.effort * ENUMERATION)))
        except TooLargeError:
            source = Source(problem, int(self.seed))
        trained = Trained(learn(source, self.effort), int(self.node_limit))
        return Trained(()) if _loses(trained, source) else trained

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        return ready(self, block.problem).start(block).act(epoch, counts)


_FALLBACK = LPUpdate(rounding="knapsack")


@dataclass(frozen=True, eq=False)
class Trained(Memoryless):
    """What was learned for each epoch; nothing if it lost to LP-update with the knapsack."""

    epochs: Sequence[Cuts | BestActions] = field(repr=False)
    node_limit: int = 1

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        if not self.epochs:
            block.tally["fallbacks"][:] = 1
            return _FALLBACK.start(block).act(epoch, counts)
        learned, problem = self.epochs[epoch - block.problem.epoch], block.problem
        actions = np.empty((*counts.shape, problem.model.n_actions), dtype=np.int64)
        foreseen = learned.covers(counts, block.balances)
        if not foreseen.all():  # real arms did what the model rules out
            spare = block.spare(~foreseen)
            actions[~foreseen] = _FALLBACK.start(spare).act(epoch, counts[~foreseen])
        if foreseen.any() and isinstance(learned, BestActions):
            actions[foreseen] = learned.at(counts[foreseen], block.balances[foreseen])
        elif foreseen.any() and isinstance(learned, Cuts):
            found = learned.decide(block.spare(foreseen), epoch, counts[foreseen], self.node_limit)
            actions[foreseen] = found.actions
            block.tally["node_limit_hits"][foreseen] += found.cut_short
        return actions


def _loses(trained: Trained, source: Source) -> bool:
    """Whether its gap is above the fallback's, on shared streams that it has not learned from."""
    plan, losses = source.problem.root.plan, np.empty(0)
    most = min(CHECK_WORK / (len(plan) * plan.size), CHECK_REPLICAS[1])
    while True:
        streams = source.streams(max(len(losses), CHECK_REPLICAS[0]))
        gap, rival = (
            gaps_on_model(source.block(streams), policy) for policy in (trained, _FALLBACK)
        )
        losses = np.append(losses, gap - rival)
        clear = abs(losses.sum()) > CLEAR * losses.std() * np.sqrt(len(losses))
        if source.problem.model.targets:  # a rare miss can outweigh a small, steady gain
            clear &= not 0 < -losses.mean() < SMALL_GAIN * rival.mean()
        if len(losses) >= most or clear:
            return bool(losses.sum() > 0)
