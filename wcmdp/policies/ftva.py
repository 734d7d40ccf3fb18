"""Follow the virtual advice, of Hong, Xie, Chen and Wang (arXiv 2306.00196).

Each arm has a virtual twin that follows the stationary LP's policy and ignores the budget. The
arms copy their twins as far as the budget goes. An arm and a twin that agree in state and action
move together; otherwise they move independently. The arms are only counted, by their state and
their twin's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import shortest_path

from wcmdp import checks
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.moves import true_arm_in
from wcmdp.decisions.policy import Decider
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.simulation.twins import draw_advice, move_twins
from wcmdp.lp.stationary import stationary_policy
from wcmdp.model import Model
from wcmdp.model.graph import links
from wcmdp.model.states import READINGS, positions, typed_positions
from wcmdp.policies.bandit import max_active, require_bandit, require_plain, sample_arms

MAX_STATES = 300  # each replica keeps (2 × states)² counts


@dataclass(frozen=True)
class FTVA:
    """Follow the virtual advice: each arm copies a twin that follows the stationary LP.

    Args:
        virtual_start: the state in which the twins start; by default any that they can reach.
        by: "label" or "index". Without it, text is a label and a number is an index.
    """

    virtual_start: int | str | None = None
    by: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("by", self.by, READINGS)

    def check(self, model: Model) -> None:
        require_plain(model, "ftva")
        require_bandit(model, "ftva", stationary=True, one_cost=True)
        if model.n_states > MAX_STATES:
            raise NotApplicableError(
                f"ftva takes {MAX_STATES} states at most, not {model.n_states}"
            )
        self._start_law(model)

    def start(self, block: Block) -> Decider:
        problem = block.problem
        start_law = problem.once(self, lambda: self._start_law(problem.model))
        chances = stationary_policy(problem)
        return _Decider(block, chances[:, 1].copy(), start_law)

    def _start_law(self, model: Model) -> Floats:
        """[state, twin's state]: the chance that a twin starts there. It has its arm's type."""
        if self.virtual_start is None:
            reachable = np.isfinite(shortest_path(links(model.at(0))))
            return np.asarray(reachable / reachable.sum(axis=1, keepdims=True))
        if model.types:
            types = range(len(model.types)) if self.by == "index" else model.types
            by_type = typed_positions([self.virtual_start] * len(types), types, model, self.by)
            twin_states = by_type[model.slices.owners]
        else:
            start = positions("virtual_start", [self.virtual_start], model.states, self.by)
            twin_states = start.repeat(model.n_states)
        return np.eye(model.n_states)[twin_states]


class _Decider:
    twins: Ints  # [replica, state, twin's state]
    groups: Ints  # [replica, state, action, twin's state, twin's action], once the arms have acted

    def __init__(self, block: Block, activation_chances: Floats, start_law: Floats) -> None:
        self.block = block
        self.activation_chances = activation_chances  # [twin's state]
        self.start_law = start_law

    def act(self, epoch: int, counts: Ints) -> Ints:
        if epoch == self.block.problem.epoch:
            starts = zip(self.block.generators(), counts, strict=True)
            self.twins = np.array([rng.multinomial(arms, self.start_law) for rng, arms in starts])
        rules = self.block.problem.rules(epoch)
        streams = self.block.streams
        asking = np.empty_like(self.twins)
        draw_advice(streams, self.twins, self.activation_chances, asking)
        # [replica, state, twin's state, twin's action]
        advised = np.stack([self.twins - asking, asking], axis=-1)

        # The budget goes to these classes in turn, so that arms stay with their twins if they can.
        with_twin = np.eye(counts.shape[1], dtype=bool)
        classes = [(1, with_twin), (1, ~with_twin)]
        if rules.exact[0]:  # arms may have to act against the advice
            classes += [(0, ~with_twin), (0, with_twin)]
        active = np.zeros_like(advised)
        room = np.full(len(counts), max_active(rules))
        for advice, in_class in classes:
            activated = sample_arms(streams, advised[..., advice] * in_class, room)
            active[..., advice] += activated
            room -= activated.sum(axis=(1, 2))

        self.groups = np.stack([advised - active, active], axis=2)
        return np.asarray(self.groups.sum(axis=(3, 4)))

    def observe(self, epoch: int, moves: Ints) -> None:
        block = self.block
        n_states = self.twins.shape[1]
        by_pairs = self.groups.reshape(block.size, 2 * n_states, 2 * n_states)
        scratch = np.empty((2, n_states), dtype=np.int64)
        self.twins = np.zeros_like(self.twins)
        move_twins(
            true_arm=true_arm_in(block, epoch),
            model_arm=block.problem.packed,
            streams=block.streams,
            groups=by_pairs,
            moves=moves,
            group_moves=scratch[0],
            drawn=scratch[1],
            twins=self.twins,
        )
