"""The baselines that do not look at rewards.

`Rest` leaves every arm at action 0. Under `AtRandom` each arm wishes for one of its other actions,
all equally likely, and the arms are served in a random order while their wishes fit. Those refused
wish again among the actions that still fit, until none does. `InTurn` does so for the arms that
have been unseen for longest, then for the next longest, and so on. Under all, what is left of an
exact budget goes to resting arms, at random.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.counting.work import Meter
from wcmdp.decisions.block import Block
from wcmdp.decisions.greedy import resting
from wcmdp.decisions.policy import Choice, Memoryless
from wcmdp.decisions.reserve import reserve
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.beliefs import NEVER_SEEN
from wcmdp.policies.baselines.rounds import serve_tiers, top_up
from wcmdp.policies.baselines.rounds_law import law_after_rounds, law_after_top_up
from wcmdp.policies.queue_law import MAX_WORK


class _Blind(Memoryless):
    _spends: bool  # whether it acts beyond what exact budgets force

    def _tiers(self, problem: Problem) -> Ints:
        """[state]: the arms of tier 0 are served first, then those of tier 1, and so on."""
        return np.zeros(problem.model.n_states, np.int64)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        rules, duties = reserve(block.problem, epoch)
        if self._spends:
            tiers = self._tiers(block.problem)
            actions = serve_tiers(rules.with_balances(block.balances), tiers, block.streams, counts)
        else:
            actions = resting(rules, counts)
        for duty in duties:
            top_up(rules, duty, block.streams, actions)
        return actions

    def choices(
        self, problem: Problem, epoch: int, counts: Ints, memory: Hashable
    ) -> Iterator[Choice]:
        rules, duties = reserve(problem, epoch)
        rules = rules.at_balance(problem.balances)
        meter = Meter(f"too large for an exact value: the draws among {problem.n:,} arms", MAX_WORK)
        tiers = self._tiers(problem)
        law = [Choice(1.0, np.zeros(rules.allowed.shape, dtype=np.int64))]
        for tier in np.unique(tiers[counts > 0]):
            joining = resting(rules, counts[None] * (tiers == tier))[0]
            law = [Choice(choice.chance, choice.actions + joining) for choice in law]
            if self._spends:
                law = law_after_rounds(rules, law, meter)
        for duty in duties:
            law = law_after_top_up(rules, duty, law, meter)
        return iter(law)


@dataclass(frozen=True)
class Rest(_Blind):
    """Do nothing, but for what an exact budget forces."""

    _spends = False


@dataclass(frozen=True)
class AtRandom(_Blind):
    """Spend the budgets on random arms, each with a random action."""

    _spends = True


@dataclass(frozen=True)
class InTurn(_Blind):
    """Spend the budgets on the arms that have been unseen for longest; among equals, at random."""

    _spends = True

    def check(self, model: Model) -> None:
        if not model.beliefs:
            raise NotApplicableError(
                "in_turn needs arms that are seen only when acted on, without weights or sizes"
            )

    def _tiers(self, problem: Problem) -> Ints:
        beliefs = problem.model.beliefs
        assert beliefs
        sightings = beliefs.origins
        recency = beliefs.memory + 1 - sightings.since
        tiers_of_a_type = np.where(sightings.state == NEVER_SEEN, 0, recency)
        return np.tile(tiers_of_a_type, len(problem.model.types) or 1)
