"""Follow the virtual advice, of Hong, Xie, Chen and Wang (arXiv 2306.00196).

Each arm has a virtual twin that follows the stationary LP's policy and ignores the budget. The
real arms copy their twins as far as the budget goes. An arm and a twin that agree in state and
action move together; otherwise they move independently. Only the counts of (real, virtual) pairs
of states are kept.
"""

from dataclasses import dataclass

import numpy as np

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Decider
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.twins import draw_advice, move_twins
from wcmdp.limits import MASS
from wcmdp.lp.stationary import relax_stationary
from wcmdp.model import Model
from wcmdp.model.states import READINGS, positions
from wcmdp.policies.bandit import draw, places, require_bandit

MAX_STATES = 300  # each replica keeps (2 × states)² counts


@dataclass(frozen=True)
class FTVA:
    """The twins start in `virtual_start` (`by` label or index), or in uniformly drawn states."""

    virtual_start: int | str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("by", self.by, READINGS)

    def check(self, model: Model) -> None:
        require_bandit(model, "ftva", stationary=True, one_cost=True)
        if model.n_states > MAX_STATES:
            raise NotApplicableError(
                f"ftva takes {MAX_STATES} states at most, not {model.n_states}"
            )
        if self.virtual_start is not None:
            positions("virtual_start", [self.virtual_start], model.states, self.by)

    def start(self, block: Block) -> Decider:
        problem, states = block.problem, block.problem.model.n_states
        twins = np.zeros((block.size, states, states), dtype=np.int64)
        if self.virtual_start is None:
            for replica, rng in enumerate(block.generators()):
                twins[replica] = rng.multinomial(problem.start, np.full(states, 1 / states))
        else:
            (state,) = positions(
                "virtual_start", [self.virtual_start], problem.model.states, self.by
            )
            twins[:, :, state] = problem.start
        return _Decider(block, problem.once("advice", lambda: _advice(problem.model)), twins)


def _advice(model: Model) -> Floats:
    """The chance that a twin asks for action 1; a half in the states without mass."""
    plan = relax_stationary(model).plan
    plan = np.where(plan > MASS, plan, 0.0)
    plan[~plan.any(axis=1)] = 1.0
    return np.asarray(plan[:, 1] / plan.sum(axis=1))


class _Decider:
    def __init__(self, block: Block, advice: Floats, twins: Ints) -> None:
        self.block, self.advice = block, advice
        self.twins = twins  # [replica, real state, virtual state]

    def act(self, epoch: int, counts: Ints) -> Ints:
        rules, streams = self.block.problem.rules(epoch), self.block.streams
        asking = np.empty_like(self.twins)
        draw_advice(streams, self.twins, self.advice, asking)
        advised = np.stack([self.twins - asking, asking], axis=-1)  # [..., twin's action]

        together = np.eye(counts.shape[1], dtype=bool)
        turns = [(1, together), (1, ~together), (0, ~together), (0, together)]
        active, left = np.zeros_like(advised), np.full(len(counts), places(rules))
        for advice, among in turns if rules.exact[0] else turns[:2]:
            taken = draw(streams, advised[..., advice] * among, left)
            active[..., advice] += taken
            left -= taken.sum(axis=(1, 2))
        # [replica, real state, real action, virtual state, twin's action]
        self.groups = np.stack([advised - active, active], axis=2)
        return np.asarray(self.groups.sum(axis=(3, 4)))

    def observe(self, epoch: int, moves: Ints) -> None:
        block, states = self.block, self.twins.shape[1]
        groups = self.groups.reshape(block.size, 2 * states, 2 * states)
        share, drawn = np.empty((2, states), dtype=np.int64)
        self.twins = np.zeros_like(self.twins)
        move_twins(block.problem.arm, block.streams, groups, moves, share, drawn, self.twins)
