"""Arms whose states are unseen, and what they really pay for a target.

A belief MDP knows only a measure's expected value, which varies less than the real one. So where a
target is about the true states, the arms are counted by belief and true state together:

1. Each arm's first true state is drawn from its belief.
2. The policy cannot tell the arms of one belief apart, so its actions fall among them by lot.
3. The targets are judged on the true states.
4. An action shows the true state, which gives the next belief. Then the true state moves.

The beliefs alone then move just as the belief MDP says, so its bound and its gap hold.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.feasibility import Decision
from wcmdp.environments.interface import Environment, Step, TargetOutcome
from wcmdp.environments.model import ModelEnvironment, judge_targets
from wcmdp.kernels.simulation.unseen import deal_actions, land
from wcmdp.model import Model
from wcmdp.model.beliefs import Beliefs
from wcmdp.model.targets import as_caps
from wcmdp.model.transforms.seen import true_targets
from wcmdp.model.transforms.types import diagonal_blocks


def with_unseen_states(environment: ModelEnvironment) -> Environment:
    """The environment, made to judge on the true states any targets that are about those."""
    model = environment.truth.model
    if model.beliefs and true_targets(model):
        return UnseenStates(environment, model.beliefs)
    return environment


def true_states_key(model: Model) -> str:
    """What a model's replicas depend on through its true states, which its digest leaves out."""
    names = list(true_targets(model))
    if not (model.beliefs and names):
        return ""
    return model.beliefs.model.digest + repr([name in names for name in model.targets])


class Landings(NamedTuple):
    """Where each of some groups of arms goes."""

    beliefs: Ints  # [group]
    rows: Ints  # [group], in `laws`
    laws: Floats  # [row, true state]


class UnseenStates:
    """It moves the arms of another environment, which still shows them and hands out actions."""

    def __init__(self, inner: ModelEnvironment, beliefs: Beliefs) -> None:
        self.truth = inner.truth
        self._inner = inner
        self._beliefs = beliefs
        self._counts_moves = False

        model = self.truth.model
        targets = true_targets(model)
        true_pairs = (beliefs.model.n_states, model.n_actions)
        self._caps = as_caps(targets, true_pairs, model.horizon, model.discount)
        self._places = [list(model.targets).index(name) for name in targets]  # among all targets

        every = np.arange(model.n_states)
        self._types = every // beliefs.size  # [belief]
        self._landings = self.truth.once("true moves", lambda: _landings_of(beliefs))
        self._land(inner.counts, Landings(every, every, beliefs.chances.reshape(len(every), -1)))

    def observed(self) -> Ints:
        return self._inner.observed()

    def count_moves(self) -> None:
        self._inner.count_moves()  # which may refuse
        self._counts_moves = True

    def step(self, epoch: int, decision: Decision) -> Step:
        actions = self._inner.taken(decision)
        taken, true_actions = self._deal(actions)
        targets = self._judge_targets(epoch, actions, true_actions)
        self._land(taken.reshape(len(taken), -1), self._landings)
        is_last = epoch + 1 == self.truth.model.horizon
        moves = self._moves(actions, taken) if self._counts_moves and not is_last else None
        return Step(epoch, decision, actions, targets, self._inner.counts, moves)

    def _deal(self, actions: Ints) -> tuple[Ints, Ints]:
        """The arms [replica, belief, action, true state], and [replica, true state, action]."""
        replicas, _, n_actions = actions.shape
        n_true_states = len(self._beliefs.states)
        taken = np.zeros((*actions.shape, n_true_states), dtype=np.int64)
        totals = np.zeros((replicas, self._beliefs.n_types, n_true_states, n_actions), np.int64)
        deal_actions(self._inner.streams, self._arms, actions, self._types, taken, totals)
        return taken, totals.reshape(replicas, -1, n_actions)

    def _judge_targets(self, epoch: int, actions: Ints, true_actions: Ints) -> list[TargetOutcome]:
        n = self.truth.n
        targets = judge_targets(self.truth.model.caps, epoch, actions, n)
        on_true_states = judge_targets(self._caps, epoch, true_actions, n)
        for place, outcome in zip(self._places, on_true_states, strict=True):
            targets[place] = outcome
        return targets

    def _land(self, groups: Ints, landings: Landings) -> None:
        """Make a new population of these arms [replica, group]."""
        counts = np.zeros_like(self._inner.counts)
        drawn = np.empty(len(self._beliefs.states), dtype=np.int64)
        self._arms = np.zeros((*counts.shape, len(drawn)), dtype=np.int64)
        land(self._inner.streams, groups, *landings, drawn, self._arms, counts)
        self._inner.counts = counts

    def _moves(self, actions: Ints, taken: Ints) -> Ints:
        """[replica, i], the arms that took the belief MDP's i-th transition."""
        arm = self.truth.packed
        pairs = np.repeat(np.arange(arm.states * arm.actions), np.diff(arm.starts[0]))
        belief, action = np.divmod(pairs, arm.actions)
        shown = self._beliefs.origins.state[arm.next_states % self._beliefs.size]
        moves = np.where(action == 0, actions[:, belief, 0], taken[:, belief, action, shown])
        return np.ascontiguousarray(moves)


def _landings_of(beliefs: Beliefs) -> Landings:
    """For the groups [belief · action · true state]."""
    n_true_states = len(beliefs.states)
    moves = diagonal_blocks(beliefs.model.at(0).transitions, n_true_states)
    shape = (beliefs.n_types, beliefs.size, beliefs.model.n_actions, n_true_states)
    kind, belief, action, state = np.indices(shape)
    last = beliefs.origins
    aged = beliefs.place(kind, last.state[belief], last.since[belief] + 1, last.action[belief])
    next_beliefs = np.where(action == 0, aged, beliefs.place(kind, state, 1, action))

    is_oldest = last.since == beliefs.memory
    oldest_moves = _keeping_law(beliefs.chances[:, is_oldest], at_rest=moves[:, 0])
    laws = np.concatenate([moves, oldest_moves], axis=1)  # [type, layer, true state, next]
    oldest_layers = beliefs.model.n_actions + np.cumsum(is_oldest) - 1
    layer = np.where((action == 0) & is_oldest[belief], oldest_layers[belief], action)
    rows = np.ravel_multi_index((kind, layer, state), laws.shape[:-1])
    return Landings(next_beliefs.ravel(), rows.ravel(), laws.reshape(-1, n_true_states))


def _keeping_law(laws: Floats, at_rest: Floats) -> Floats:
    """Moves [type, belief, state, next] that keep each of these laws [type, belief, state].

    A belief that is as old as the memory stands still, so the law of its true state must too. The
    arms move as at rest, and the fewest that restore the law then move again: a maximal coupling.
    Hardly any do, once the belief has settled.
    """
    drifted = np.einsum("kbs,ksn->kbn", laws, at_rest)
    stays = np.divide(laws, drifted, out=np.ones_like(laws), where=drifted > laws)
    shortfall = np.maximum(laws - drifted, 0.0)
    total_shortfall = shortfall.sum(axis=-1, keepdims=True)
    shares = np.divide(shortfall, total_shortfall, out=laws.copy(), where=total_shortfall > 0)
    moves_again = np.einsum("ksn,kbn->kbs", at_rest, 1 - stays)
    staying = at_rest[:, None] * stays[:, :, None]
    return np.asarray(staying + moves_again[..., None] * shares[:, :, None])
