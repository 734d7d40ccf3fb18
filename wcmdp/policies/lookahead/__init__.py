"""Lookahead: learn what the noise will cost, and keep a margin where that pays.

LP-update plans as if the next population were its mean. This policy first learns, for one model and
N, each epoch's expected loss to go, by stochastic dual dynamic programming. To decide, it solves
one epoch in whole actions, with that loss added. Where the populations are few it enumerates them
instead, and is then optimal.

Learned cuts are checked against LP-update with knapsack rounding, the *fallback*, which runs in
their place if it does better.
"""

from collections.abc import Sequence
from contextlib import suppress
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
from wcmdp.policies.lookahead.cuts import StageProblem
from wcmdp.policies.lookahead.training import TrainingStreams, learn_cuts
from wcmdp.policies.lp_update import LPUpdate
from wcmdp.simulation.epochs import gaps_on_model

# The largest model at `effort=1`. Every round of training solves many LPs in each epoch.
MAX_EPOCHS = 300
MAX_VARIABLES = 20_000  # epochs × states × actions
MAX_BY_ACTION = 5  # targets whose measure depends on the action; each doubles an epoch's rows
ENUMERATION = 3e8  # the most work that it may take at `effort=1`, as `exact_value` counts it

# The check against the fallback doubles its replicas until the result is clear, or these end it.
FEWEST_CHECK_REPLICAS = 32
MOST_CHECK_REPLICAS = 8192
CHECK_WORK = 1e7  # replicas × epochs × the LP's variables
CLEAR_ERRORS = 4  # standard errors; many, since the check looks again after each doubling
SMALL_GAIN = 0.25  # of the fallback's gap; with targets, a rare miss could outweigh a smaller gain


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
        variables = model.horizon * model.n_states * model.n_actions
        scale = max(self.effort, 1)
        if model.horizon > scale * MAX_EPOCHS or variables > scale * MAX_VARIABLES:
            raise NotApplicableError(
                f"lookahead trains on at most {scale * MAX_EPOCHS:,.0f} epochs and "
                f"{scale * MAX_VARIABLES:,.0f} epochs × states × actions, but the model has "
                f"{model.horizon:,} and {variables:,}; use lp_update_knapsack, or raise effort"
            )
        by_action = model.caps.by_action.sum()
        if by_action > MAX_BY_ACTION:
            raise NotApplicableError(
                f"lookahead takes at most {MAX_BY_ACTION} targets whose measure depends on the "
                f"action, but the model has {by_action}; use lp_update_knapsack"
            )

    def train(self, problem: Problem) -> "Trained":
        """Return the policy for this problem alone. It depends only on that and the settings."""
        self.check(problem.model)
        if not problem.is_drawn:  # the enumeration is from one start
            # There may be too many populations, or penalties on unseen states.
            with suppress(TooLargeError, NotApplicableError):
                return Trained(optimal_actions(problem, Meter("", self.effort * ENUMERATION)))
        source = TrainingStreams(problem, int(self.seed))
        trained = Trained(learn_cuts(source, self.effort), int(self.node_limit))
        return Trained(epochs=()) if _loses(trained, source) else trained

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        return ready(self, block.problem).start(block).act(epoch, counts)


_FALLBACK = LPUpdate(rounding="knapsack")


@dataclass(frozen=True, eq=False)
class Trained(Memoryless):
    """What was learned for each epoch. It has no epochs if it lost to the fallback."""

    epochs: Sequence[StageProblem | BestActions] = field(repr=False)
    node_limit: int = 1

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        if not self.epochs:
            block.tally["fallbacks"][:] = 1
            return _FALLBACK.start(block).act(epoch, counts)
        learned = self.epochs[epoch - block.problem.epoch]
        actions = np.empty((*counts.shape, block.problem.model.n_actions), dtype=np.int64)
        covered = learned.covers(counts, block.balances)
        if isinstance(learned, BestActions) and len(learned.actions) == 1:
            # It has the one population that was foreseen, but a drawn truth may start elsewhere.
            covered &= (counts == block.problem.start).all(axis=1) | (epoch > block.problem.epoch)
        if not covered.all():  # real arms did what the model rules out
            fallback = _FALLBACK.start(block.spare(~covered))
            actions[~covered] = fallback.act(epoch, counts[~covered])
        if not covered.any():
            return actions
        if isinstance(learned, BestActions):
            actions[covered] = learned.at(counts[covered], block.balances[covered])
        else:
            decision = learned.decide(block.spare(covered), epoch, counts[covered], self.node_limit)
            actions[covered] = decision.actions
            block.tally["node_limit_hits"][covered] += decision.cut_short
        return actions


def _loses(trained: Trained, source: TrainingStreams) -> bool:
    """Return whether its mean gap is above the fallback's.

    This is a sequential paired test, on common random numbers that it has not learned from.
    """
    plan = source.problem.root.plan
    most_replicas = min(CHECK_WORK / (len(plan) * plan.size), MOST_CHECK_REPLICAS)
    differences = np.empty(0)
    while True:
        streams = source.take(max(len(differences), FEWEST_CHECK_REPLICAS))
        gaps = gaps_on_model(source.block(streams), trained)
        fallback_gaps = gaps_on_model(source.block(streams), _FALLBACK)
        differences = np.append(differences, gaps - fallback_gaps)

        margin = CLEAR_ERRORS * differences.std() * np.sqrt(len(differences))
        is_clear = abs(differences.sum()) > margin
        gain = -differences.mean()
        if source.problem.model.targets and 0 < gain < SMALL_GAIN * fallback_gaps.mean():
            is_clear = False
        if is_clear or len(differences) >= most_replicas:
            return bool(differences.sum() > 0)
