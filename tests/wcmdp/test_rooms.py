"""A new recorder, environment or learner is one class, and needs no change to the loop."""

import numpy as np
import pytest

import wcmdp
from tests.models import assert_mean
from wcmdp import families
from wcmdp.decisions.policy import ready
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.world import World
from wcmdp.recorders.standard import Measures
from wcmdp.simulation import blocks
from wcmdp.statistics.columns import Column, Kind


class Served:
    """A recorder: the actions other than rest that an arm gets."""

    def __init__(self, block):
        self.n = block.problem.n
        self.served = np.zeros(block.size)

    def add(self, step):
        self.served += step.actions[:, :, 1:].sum(axis=(1, 2))

    def columns(self):
        return {Column("served", Kind.ESTIMATE): self.served / self.n}


class WithServed(Measures):
    def recorders(self):
        return [Served, *super().recorders()]


def test_a_recorders_column_is_in_the_table_and_the_summary(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_REPLICAS", 7)
    problem, policy = wcmdp.Problem(families.two_state(0.5), 10), wcmdp.LPUpdate()
    result = blocks.run_blocks(problem, ready(policy, problem), range(30), 0, World(), WithServed())
    actions = wcmdp.run_replicas(problem, policy, 0, 30, 0, record=True).actions
    served = actions[..., 1].sum(axis=(1, 2)) / 10
    assert np.array_equal(result.columns()["served"], served)
    assert result.summary()["served_mean"] == pytest.approx(served.mean())
    assert result.summary()["served_se"] == pytest.approx(served.std(ddof=1) / np.sqrt(30))


class OneCoin(ModelEnvironment):
    """An environment in which one draw, which all arms share, decides where they land."""

    def __init__(self, block):
        super().__init__(block, block.problem)
        self.generators = block.generators()

    def step(self, epoch, decision):
        step = super().step(epoch, decision)
        self.counts = np.array([rng.permutation([self.truth.n, 0]) for rng in self.generators])
        return step._replace(counts=self.counts)


class SharedSignal(World):
    def start(self, block, seed, first):
        return OneCoin(block)


def test_an_environment_can_move_all_arms_by_one_draw():
    model = families.two_state(0.5)
    result = wcmdp.simulate(model, wcmdp.LPUpdate(), 100, 400, truth=SharedSignal())
    assert set(result.reward) == {0.5, 1.0}
    assert_mean(result.reward, 0.75)


class MoveCounter:
    """What a learner needs: it is told every move that its arms make."""

    def start(self, block):
        self.decider = wcmdp.Rest().start(block)
        self.moves = 0
        return self

    def act(self, epoch, counts):
        return self.decider.act(epoch, counts)

    def observe(self, epoch, moves):
        self.moves += moves.sum(axis=0)


def test_a_policy_can_learn_the_truth_from_the_moves_that_it_sees():
    rules = ([[0, 1], [0, 0]], [[[0, 1], [0, 1]]], [0.5], [0.5, 0.5], 6)
    true_rest = [[0.9, 0.1], [0.3, 0.7]]
    model = wcmdp.Model(np.full((2, 2, 2), 0.5), *rules)
    truth = wcmdp.Model([true_rest, true_rest], *rules)
    wcmdp.simulate(model, learner := MoveCounter(), 100, 40, truth=truth)
    at_rest = learner.moves.reshape(2, 2, 2)[:, 0]  # from [state, action, next]
    visits = at_rest.sum(axis=1, keepdims=True)
    assert visits.sum() == 100 * 40 * 5
    assert (np.abs(at_rest / visits - true_rest) < 4 * np.sqrt(0.25 / visits)).all()
