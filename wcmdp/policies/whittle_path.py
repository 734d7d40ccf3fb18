"""Whittle indices of one arm, by following its optimal policy as the charge for acting falls.

Under a policy π and a charge λ, acting in a state has the advantage

    gain − λ · work,    gain = Δrewards + X rewards_π,    work = 1 + X π,

where X = discount · ΔP (I − discount · P_π)⁻¹ counts the extra visits that acting leads to. At a
high charge every state rests. The next state to act is the one whose advantage first reaches zero,
and that charge is its index. The arm is indexable if no state ever goes back to resting. A switch
changes X by rank one, as in Gast, Gaujal and Khun (arXiv 2203.05207), who go the other way.

From above, a forbidden or penalised action is never part of π while the other indices are found.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.errors import NotApplicableError
from wcmdp.limits import ROUND_OFF

TIE = 1e-10  # charges this close, relative to the rewards, are equal
SINGULAR = 1e-9  # a smaller pivot means that the new policy has several closed sets of states
PENALTY = 1e5  # rewards this far above all the smaller ones are on a scale of their own
HALVINGS = range(8, 25, 2)  # the limit is taken over the discounts 1 − 2^−k
SETTLED = 1e-8


class Bandit(NamedTuple):
    transitions: Floats  # [action, state, next]
    rewards: Floats  # [state, action]
    allowed: Bools  # [state], whether it may act


class Indices(NamedTuple):
    values: Floats
    ties: Floats  # the indices at a discount near 1, which order those whose limit is infinite


class _NoLimit(Exception):
    """The long-run equations do not settle an index."""


def arm_indices(arm: Bandit, discount: float) -> Indices:
    """With discount 1, the limit of the discounted indices. −∞ where acting is forbidden."""
    usable = np.column_stack([np.ones_like(arm.allowed), arm.allowed])
    bonus = _bonus(arm)
    rewards = arm.rewards - [0.0, bonus]
    least = rewards[usable][np.abs(rewards[usable]).argmin()]
    arm = arm._replace(rewards=np.where(usable, rewards - least, 0.0))
    try:
        values = ties = _follow(arm, discount)
    except _NoLimit:
        values, ties = _limit(arm)
    return Indices(values + bonus, ties + bonus)


def _bonus(arm: Bandit) -> float:
    """A huge constant in the rewards for acting. It adds to each index, but would make them tie."""
    if not len(acting := arm.rewards[arm.allowed, 1]):
        return 0.0
    bonus = float(acting[0] - arm.rewards[0, 0])
    spread = max(np.ptp(acting), np.ptp(arm.rewards[:, 0]))
    return bonus if abs(bonus) > PENALTY * spread > 0 else 0.0


class _Policy:
    """π, with its gain and work. Changes to X wait, and are applied together as one product."""

    gain: Floats
    work: Floats

    def __init__(self, arm: Bandit, discount: float) -> None:
        states = len(arm.rewards)
        self.rewards, self.active = arm.rewards, np.zeros(states, dtype=bool)
        sizes = np.unique(np.abs(arm.rewards[arm.rewards != 0]))
        jumps = np.flatnonzero(sizes[1:] > PENALTY * sizes[:-1])
        self.unit = sizes[jumps[0] if len(jumps) else -1] if len(sizes) else 1.0
        # Values relative to state 0's stay finite as the discount tends to 1.
        system = np.eye(states) - discount * arm.transitions[0]
        change = discount * (arm.transitions[1] - arm.transitions[0]) * arm.allowed[:, None]
        system[:, 0], change[:, 0] = 1.0, 0.0
        try:
            inverse = np.linalg.inv(system)
        except np.linalg.LinAlgError:
            raise _NoLimit from None
        if discount == 1 and not np.abs(inverse).max() < 1 / SINGULAR:
            raise _NoLimit
        self.visits = change @ inverse
        self.penalised = len(jumps) > 0
        batch = 1 if self.penalised else 1 + states // 32
        self.columns, self.rows = np.empty((2, batch, states))
        self.waiting = 0
        self._refresh()

    def pivot(self, state: int) -> float:
        own = self.visits[state, state]
        own += self.columns[: self.waiting, state] @ self.rows[: self.waiting, state]
        return float(1 + own if self.active[state] else 1 - own)

    def switch(self, state: int) -> None:
        columns, rows = self.columns[: self.waiting], self.rows[: self.waiting]
        sign = -1.0 if self.active[state] else 1.0
        column = (self.visits[:, state] + rows[:, state] @ columns) * (sign / self.pivot(state))
        self.rows[self.waiting] = self.visits[state] + columns[:, state] @ rows
        self.columns[self.waiting] = column
        self.waiting += 1
        self.active[state] ^= True
        self.gain, self.work = (x + column * x[state] for x in (self.gain, self.work))
        if self.waiting == len(self.rows):
            self._refresh()

    def _refresh(self) -> None:
        self.visits += self.columns[: self.waiting].T @ self.rows[: self.waiting]
        self.waiting = 0
        paid = np.where(self.active, self.rewards[:, 1], self.rewards[:, 0])
        huge = np.abs(paid) > self.unit
        # Round-off in the visits to a penalty that is never met would drown the other rewards.
        met = np.where(np.abs(self.visits[:, huge]) > ROUND_OFF, self.visits[:, huge], 0.0)
        later = self.visits @ np.where(huge, 0.0, paid) + met @ paid[huge]
        self.gain = self.rewards[:, 1] - self.rewards[:, 0] + later
        self.work = 1 + self.visits @ self.active


def _follow(arm: Bandit, discount: float) -> Floats:
    policy, charge = _Policy(arm, discount), np.inf
    values = np.full(len(arm.rewards), -np.inf)
    while True:
        if discount == 1 and (np.abs(policy.work[arm.allowed & ~policy.active]) < SINGULAR).any():
            raise _NoLimit
        turning = arm.allowed & np.where(policy.active, policy.work < -TIE, policy.work > 0)
        charges = np.divide(
            policy.gain, policy.work, out=np.full(len(values), -np.inf), where=turning
        )
        if not turning.any():
            return values
        highest = float(charges.max())
        tie = TIE * max(abs(highest), policy.unit)
        if highest < charge - tie:  # equal indices are made exactly equal, in any unit
            charge = highest if abs(highest) > tie else 0.0
        tied = np.flatnonzero(charges >= highest - tie)
        state = int(max(tied[:32], key=lambda s: (not policy.active[s], abs(policy.pivot(s)))))
        # What happens at charges of a penalty's size is no part of the verdict.
        unpaid = policy.penalised and abs(charge) > PENALTY**0.5 * policy.unit
        if policy.active[state] and values[state] > charge and not unpaid:
            raise _not_indexable()
        values[state] = -np.inf if policy.active[state] else charge
        if discount == 1 and abs(policy.pivot(state)) < SINGULAR:
            raise _NoLimit
        policy.switch(state)


def _limit(arm: Bandit) -> Indices:
    """Extrapolate each index to discount 1, and keep the estimate that moved least."""
    values, error = np.zeros(len(arm.rewards)), np.where(arm.allowed, np.inf, 0.0)
    seen: list[Floats] = []
    for k in HALVINGS:
        try:
            seen.append(np.where(arm.allowed, _follow(arm, 1 - 2.0**-k), 0.0))
        except NotApplicableError:
            if len(seen) >= 4:  # round-off grows as the discount nears 1
                break
            seen.clear()
        if len(seen) < 3:
            continue
        before, after = ((4 * b - a) / 3 for a, b in (seen[-3:-1], seen[-2:]))
        moved, estimate = np.abs(after - before), (16 * after - before) / 15
        better = moved < error
        values[better], error[better] = estimate[better], moved[better]
        unit = np.abs(values[values != 0]).min(initial=np.abs(values).max())
        if (error <= SETTLED * np.maximum(np.abs(values), unit)).all():
            break
    if len(seen) < 3:
        raise _not_indexable()
    growing = (np.abs(seen[-1]) > 3 * np.abs(seen[-2])) & (error > 0.1 * np.abs(values))
    growing &= np.abs(seen[-2]) > 3 * np.abs(seen[-3])
    values = np.where(growing, np.copysign(np.inf, seen[-1]), values)
    return Indices(np.where(arm.allowed, values, -np.inf), np.where(arm.allowed, seen[-1], -np.inf))


def _not_indexable() -> NotApplicableError:
    return NotApplicableError("whittle needs an indexable model, and this one is not indexable")
