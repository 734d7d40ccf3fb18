"""The baselines that do not look at rewards.

`Rest` leaves every arm at action 0. Under `AtRandom` each arm wishes for one of its other actions,
all equally likely, and the arms are served in a random order while their wishes fit. Those refused
wish again among the actions that still fit, until none does. `InTurn` does so for the arms that
have been unseen for longest, then for the next longest, and so on. Under all, what is left of an
exact budget goes to resting arms, at random.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.counting.work import CALL_WORK, Meter
from wcmdp.decisions.block import Block
from wcmdp.decisions.greedy import resting
from wcmdp.decisions.policy import Choice, Memoryless
from wcmdp.decisions.reserve import Duty, reserve
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.kernels.simulation.queue import new_queue, serve_wishes
from wcmdp.limits import ceiling
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.model.beliefs import beliefs_of
from wcmdp.policies.bandit import draw
from wcmdp.policies.queue_law import MAX_WORK, draw_law, served_law

Outcomes = list[tuple[float, Ints]]  # each table of actions [state, action], with its chance


class _Blind(Memoryless):
    _spends: bool

    def _turns(self, problem: Problem) -> Ints:
        """[state]: those of turn 0 are served first."""
        return np.zeros(problem.model.n_states, np.int64)

    def act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        (rules, duties), streams = reserve(block.problem, epoch), block.streams
        turns = self._turns(block.problem)
        actions = resting(rules, counts * (turns == 0))
        if self._spends:
            own = rules.with_balances(block.balances)
            for r in range(len(own.each)):  # what an arm may wish for depends on the balance
                one = slice(r, r + 1)
                _spend(own.of(r), turns, streams[one], counts[one], actions[one])
            if not len(own.each):
                _spend(rules, turns, streams, counts, actions)
        for duty in duties:
            _fill(duty, actions, draw(streams, actions[:, :, 0], _missing(rules, duty, actions)))
        return actions

    def choices(self, problem: Problem, epoch: int, counts: Ints, memory: Any) -> Iterator[Choice]:
        rules, duties = reserve(problem, epoch)
        rules = rules.at_balance(problem.balances)
        meter = Meter(f"too large for an exact value: the draws among {problem.n:,} arms", MAX_WORK)
        outcomes, turns = [(1.0, 0 * resting(rules, counts[None])[0])], self._turns(problem)
        for turn in np.unique(turns[counts > 0]):
            joining = resting(rules, counts[None] * (turns == turn))[0]
            outcomes = [(chance, actions + joining) for chance, actions in outcomes]
            outcomes = _served(rules, outcomes, meter) if self._spends else outcomes
        for duty in duties:
            outcomes = _filled(rules, duty, outcomes, meter)
        return (Choice(chance, actions) for chance, actions in outcomes)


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
        if not beliefs_of(model):
            raise NotApplicableError(
                "in_turn needs arms that are seen only when acted on, without weights or sizes"
            )

    def _turns(self, problem: Problem) -> Ints:
        beliefs = beliefs_of(problem.model)
        assert beliefs
        states, since, _ = beliefs.origins
        return np.tile((beliefs.memory + 1 - since) * (states >= 0), len(problem.model.types) or 1)


def _spend(rules: Rules, turns: Ints, streams: Streams, counts: Ints, actions: Ints) -> None:
    """Serve the arms turn by turn. At first `actions` has those of turn 0, at rest."""
    _serve(rules, streams, actions)
    for turn in np.unique(turns[counts.any(axis=0)]):
        actions[:, :, 0] += counts * (turns == turn) * (turn > 0)
        for r in np.flatnonzero(_unfinished(rules, actions)):
            own = actions[r : r + 1]
            while _unfinished(rules, own)[0]:
                _serve(rules._replace(limits=_left(rules, own)[0]), streams[r : r + 1], own)
        later = resting(rules, counts * (turns > turn))
        if not _unfinished(rules, actions + later).any():
            actions += later
            return


def _serve(rules: Rules, streams: Streams, actions: Ints) -> None:
    """One round of wishes by the resting arms."""
    chances, granted = _wish_chances(rules), np.zeros_like(actions)
    waiting = np.ascontiguousarray(actions[:, :, 0])
    serve_wishes(rules, chances, waiting, streams, new_queue(rules, chances), granted)
    actions[:, :, 0] = 0
    actions += granted


def _wish_chances(rules: Rules) -> Floats:
    wanted = rules.allowed & (rules.costs <= ceiling(rules.limits)[:, None, None]).all(axis=0)
    wanted[:, 0] = ~wanted[:, 1:].any(axis=1)
    return np.asarray(wanted / wanted.sum(axis=1, keepdims=True))


def _left(rules: Rules, actions: Ints) -> Floats:
    """The limits [replica, resource] for a further round, which adds the margin again."""
    used = np.zeros((len(rules.limits), len(actions)))
    for costs, total in zip(rules.costs, used, strict=True):
        accumulate(actions, costs, total)
    return np.ascontiguousarray(np.maximum(rules.limits - used.T / ceiling(1.0), 0.0))


def _unfinished(rules: Rules, actions: Ints) -> Bools:
    """Whether each replica has a resting arm for which some action still fits."""
    fits = (actions[:, :, :1] > 0) & rules.allowed[:, 1:]
    for costs, left in zip(rules.costs, _left(rules, actions).T, strict=True):
        fits &= costs[:, 1:] <= ceiling(left)[:, None, None]
    return np.asarray(fits.any(axis=(1, 2)))


def _missing(rules: Rules, duty: Duty, actions: Ints) -> Ints:
    return np.asarray(np.rint(_left(rules, actions)[:, duty.resource]), dtype=np.int64)


def _fill(duty: Duty, actions: Ints, woken: Ints) -> None:
    actions[:, :, 0] -= woken
    actions[:, np.arange(len(duty.cheapest)), duty.cheapest] += woken


def _served(rules: Rules, outcomes: Outcomes, meter: Meter) -> Outcomes:
    """The law after as many rounds of wishes as it takes."""
    final: Outcomes = []
    while outcomes:
        tables, following = np.array([actions for _, actions in outcomes]), []
        states = zip(outcomes, _unfinished(rules, tables), _left(rules, tables), strict=True)
        for (chance, actions), unfinished, left in states:
            if not unfinished:
                final.append((chance, actions))
                continue
            now, acting = rules._replace(limits=left), actions * (np.arange(actions.shape[1]) > 0)
            law = served_law(now, _wish_chances(now), actions[:, 0])
            following += [(chance * share, acting + granted) for share, granted in law]
            meter.spend(CALL_WORK, len(following) * actions.size)
        outcomes = following
    return final


def _filled(rules: Rules, duty: Duty, outcomes: Outcomes, meter: Meter) -> Outcomes:
    """The law after an exact budget is topped up."""
    filled: Outcomes = []
    missing = _missing(rules, duty, np.array([actions for _, actions in outcomes]))
    for (chance, actions), draws in zip(outcomes, missing.tolist(), strict=True):
        if not draws:
            filled.append((chance, actions))
            continue
        held = np.flatnonzero(actions[:, 0])
        ways, shares = draw_law(actions[None, held, 0], draws, meter)
        meter.spend(CALL_WORK, (len(filled) + len(ways)) * actions.size)
        tables = np.tile(actions, (len(ways), 1, 1))
        woken = np.zeros(tables.shape[:2], dtype=np.int64)
        woken[:, held] = ways
        _fill(duty, tables, woken)
        filled += zip(chance * shares[:, 0], tables, strict=True)
    return filled
