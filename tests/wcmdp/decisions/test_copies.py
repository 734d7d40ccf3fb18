"""A `decide` policy keeps its memory on `self`, and each replica has its own."""

import random
import threading

import numpy as np
import pytest

import wcmdp
from wcmdp import families

MODEL = families.random(2, horizon=5, budget=0.5)


def activate(counts, arms):
    active = np.zeros_like(counts)
    active[0] = min(counts[0], arms)
    return np.column_stack([counts - active, active])


class Tiring:
    """It acts on one arm fewer in each call."""

    def __init__(self, **parts):
        self.calls = []
        vars(self).update(parts)

    def decide(self, model, epoch, counts, rng):
        self.calls.append(epoch)
        return activate(counts, max(5 - len(self.calls), 0))


def active_arms(policy, first=0, count=4):
    problem = wcmdp.Problem(MODEL, 100)
    return wcmdp.run_replicas(problem, policy, first, count, 0, record=True).actions[:, :, 0, 1]


def test_each_replica_has_its_own_memory_and_a_controller_keeps_it():
    policy = Tiring(lock=threading.Lock(), parts={"numpy": np, "f": lambda: 0, "model": MODEL})
    assert (active_arms(policy) == [4, 3, 2, 1, 0]).all()
    assert policy.calls == []
    controller = wcmdp.Controller(MODEL, policy)
    assert [controller.act(None, [0] * n).sum() for n in (10, 11, 12)] == [4, 3, 2]


@pytest.mark.parametrize("weights", [np.ones(10**6), dict.fromkeys(range(10**4), 0.5)], ids=type)
def test_large_weights_are_shared_and_must_not_change(weights):
    class Reader(Tiring):
        def decide(self, model, epoch, counts, rng):
            assert self.weights is weights
            self.weights[0] += self.step * (epoch == 2)
            return super().decide(model, epoch, counts, rng)

    assert (active_arms(Reader(weights=weights, step=0)) == [4, 3, 2, 1, 0]).all()
    with pytest.raises(wcmdp.NotApplicableError, match=r"changed self\.weights.*`start"):
        active_arms(Reader(weights=weights, step=1))


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_generator_on_self_draws_differently_in_each_replica_whatever_the_blocks(kind):
    class Dice(Tiring):
        def decide(self, model, epoch, counts, rng):
            return activate(counts, int(10 * self.parts["dice"].random()))

    policy = Dice(parts={"dice": kind(0)})
    whole = active_arms(policy)
    assert len(np.unique(whole, axis=0)) == 4
    assert np.array_equal(whole[2:], active_arms(policy, 2, 2))


class Wrapper:
    """`deepcopy` never ends on it, as a copy that has no `inner` yet asks `inner` for that."""

    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def __len__(self):
        return len(self.inner)

    def decide(self, *arguments):
        return self.inner.decide(*arguments)


class Options(dict):
    __getattr__ = dict.__getitem__


class Steady(Tiring):
    def decide(self, model, epoch, counts, rng):
        return activate(counts, 2)


def test_what_fails_to_be_copied_is_shared_and_must_not_change():
    policy = Tiring(options=Options(a=1), helper=Wrapper(3))
    assert (active_arms(policy) == [4, 3, 2, 1, 0]).all()
    assert (active_arms(Wrapper(Steady())) == 2).all()
    with pytest.raises(wcmdp.NotApplicableError, match="Wrapper keeps a memory on self"):
        active_arms(Wrapper(Tiring()))
    with pytest.raises(wcmdp.NotApplicableError, match=r"changed self\.calls"):
        active_arms(Tiring(calls=Wrapper([1])))


def test_an_informed_policy_has_blocks_as_small_as_its_own():
    problem = wcmdp.Problem(MODEL, 100)
    assert wcmdp.Informed(Tiring(table=np.ones(10**5))).most_replicas(problem) < 200


class Watcher(Tiring):
    def see_moves(self, epoch, moves):
        self.report(epoch, moves)


@pytest.mark.parametrize("structure", ["dense", "tridiagonal"])
def test_the_moves_that_it_sees_lead_from_its_actions_to_the_next_population(structure):
    def truth(seed):
        return wcmdp.repeated(families.random(4, horizon=3, structure=structure, seed=seed), 2)

    seen = []
    policy = Watcher(report=lambda epoch, moves: seen.append((epoch, moves)))
    model = wcmdp.repeated(families.random(4, horizon=3), 2)
    (actions,) = wcmdp.simulate(model, policy, 30, 1, truth=truth, record=True).actions
    assert [epoch for epoch, _ in seen] == [0, 1, 3, 4]
    for epoch, moves in seen:
        table = np.zeros((4, 2, 4), dtype=int)
        table[moves.state, moves.action, moves.next_state] = moves.arms
        assert moves.arms.all()
        assert np.array_equal(table.sum(axis=2), actions[epoch])
        assert np.array_equal(table.sum(axis=(0, 1)), actions[epoch + 1].sum(axis=1))


def test_a_controller_shows_even_a_move_that_the_model_rules_out_and_exact_value_refuses():
    seen = []
    policy = Watcher(report=lambda epoch, moves: seen.append(np.array(moves).T.tolist()))
    model = families.random(3, structure="tridiagonal", budget=0.5)
    controller = wcmdp.Controller(model, policy)
    controller.act(0, [0, 1, 1])
    controller.act(1, [2, 1, 1])
    assert seen == [[[0, 1, 2, 1], [1, 0, 1, 2]]]
    with pytest.raises(wcmdp.NotApplicableError, match="remembers the moves"):
        wcmdp.exact_value(model, 2, policy)
