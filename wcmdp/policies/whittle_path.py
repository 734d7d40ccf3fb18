"""Whittle indices of one arm, by following its optimal policy as the charge for acting falls.

Under a policy π and a charge λ, acting in a state has the advantage

    marginal reward − λ · marginal work,
    marginal reward = Δrewards + X rewards_π,    marginal work = 1 + X π,

where X = discount · ΔP (I − discount · P_π)⁻¹ counts the extra visits that acting leads to. At a
high charge every state rests. The next state to act is the one whose advantage first reaches zero,
and that charge is its index. The arm is indexable if no state ever goes back to resting. A switch
changes X by rank one, as in Gast, Gaujal and Khun (arXiv 2203.05207), who go the other way.

From above, a forbidden or penalised action is never part of π while the other indices are found.

With no discount, the equations are singular for a policy with several closed sets of states. The
indices are then extrapolated from discounts that tend to 1, by Richardson's method.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.errors import NotApplicableError
from wcmdp.limits import ROUND_OFF

TIE = 1e-10  # charges this close, relative to the rewards, are equal
SINGULAR = 1e-9  # a smaller pivot means that the new policy has several closed sets of states
PENALTY = 1e5  # rewards this far above all the smaller ones are on a scale of their own
STATES_PER_DELAYED_UPDATE = 32  # the more states, the more updates of X are applied in one product
MAX_TIED = 32  # states of equal charge whose pivots are compared

# The limit as the discount tends to 1
DISCOUNTS = [1 - 2.0**-k for k in range(8, 25, 2)]  # each is 4 times as near to 1 as the last
TERMS = 3  # discounts that one extrapolation takes
CONVERGED = 1e-8  # the relative error at which no further discount is tried
# An index is infinite if it grew by more than this factor at each of the last two discounts, where
# 1 / (1 − discount) grows by 4, and its extrapolation is unsure by more than this share.
DIVERGENT_GROWTH = 3
DIVERGENT_ERROR = 0.1


class Bandit(NamedTuple):
    """One arm with two actions."""

    transitions: Floats  # [action, state, next]
    rewards: Floats  # [state, action]
    may_act: Bools  # [state]


class WhittleIndices(NamedTuple):
    values: Floats  # [state]
    tie_breakers: Floats  # the indices at a discount near 1, which order those of infinite limit


class _Singular(Exception):
    """The equations without a discount do not settle an index."""


def arm_indices(arm: Bandit, discount: float) -> WhittleIndices:
    """With discount 1, the limit of the discounted indices. −∞ where acting is forbidden."""
    bonus = _acting_bonus(arm)
    rewards = arm.rewards - [0.0, bonus]
    allowed = np.column_stack([np.ones_like(arm.may_act), arm.may_act])
    # A constant in all rewards changes no index, so the one nearest to 0 is taken out.
    offset = rewards[allowed][np.abs(rewards[allowed]).argmin()]
    arm = arm._replace(rewards=np.where(allowed, rewards - offset, 0.0))
    try:
        values = _follow_path(arm, discount)
        tie_breakers = values
    except _Singular:
        values, tie_breakers = _vanishing_discount_limit(arm)
    return WhittleIndices(values + bonus, tie_breakers + bonus)


def _acting_bonus(arm: Bandit) -> float:
    """A huge constant in the rewards for acting. It adds to each index, but would make them tie."""
    acting_rewards = arm.rewards[arm.may_act, 1]
    if not len(acting_rewards):
        return 0.0
    bonus = float(acting_rewards[0] - arm.rewards[0, 0])
    spread = max(np.ptp(acting_rewards), np.ptp(arm.rewards[:, 0]))
    return bonus if abs(bonus) > PENALTY * spread > 0 else 0.0


def _reward_scale(rewards: Floats) -> tuple[float, bool]:
    """The size of the largest ordinary reward, and whether there are penalties far above it."""
    sizes = np.unique(np.abs(rewards[rewards != 0]))
    if not len(sizes):
        return 1.0, False
    jumps = np.flatnonzero(sizes[1:] > PENALTY * sizes[:-1])
    if len(jumps):
        return sizes[jumps[0]], True
    return sizes[-1], False


def _extra_visits_at_rest(arm: Bandit, discount: float) -> Floats:
    """X [state, state] for the policy that rests everywhere."""
    system = np.eye(len(arm.rewards)) - discount * arm.transitions[0]
    change = discount * (arm.transitions[1] - arm.transitions[0]) * arm.may_act[:, None]
    # Values relative to state 0's stay finite as the discount tends to 1.
    system[:, 0] = 1.0
    change[:, 0] = 0.0
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        raise _Singular from None
    if discount == 1 and not np.abs(inverse).max() < 1 / SINGULAR:
        raise _Singular
    return change @ inverse


class _Policy:
    """π, with its marginal rewards and work. It starts at rest in every state.

    The rank-one updates of X are delayed, and applied together as one matrix product. So X is
    `visits` plus the outer products of the first `n_delayed` of `columns` and `rows`.
    """

    marginal_reward: Floats  # [state]
    marginal_work: Floats  # [state]

    def __init__(self, arm: Bandit, discount: float) -> None:
        n_states = len(arm.rewards)
        self.rewards = arm.rewards
        self.active = np.zeros(n_states, dtype=bool)
        self.scale, self.has_penalties = _reward_scale(arm.rewards)
        self.visits = _extra_visits_at_rest(arm, discount)
        max_delayed = 1 if self.has_penalties else 1 + n_states // STATES_PER_DELAYED_UPDATE
        self.columns = np.empty((max_delayed, n_states))
        self.rows = np.empty((max_delayed, n_states))
        self.n_delayed = 0
        self._refresh()

    def pivot(self, state: int) -> float:
        """The denominator of the Sherman–Morrison formula, for a switch of this state."""
        diagonal = self.visits[state, state]
        diagonal += self.columns[: self.n_delayed, state] @ self.rows[: self.n_delayed, state]
        return float(1 + diagonal if self.active[state] else 1 - diagonal)

    def switch(self, state: int) -> None:
        """Change this state's action."""
        columns = self.columns[: self.n_delayed]
        rows = self.rows[: self.n_delayed]
        sign = -1.0 if self.active[state] else 1.0
        column = self.visits[:, state] + rows[:, state] @ columns
        column *= sign / self.pivot(state)
        self.rows[self.n_delayed] = self.visits[state] + columns[:, state] @ rows
        self.columns[self.n_delayed] = column
        self.n_delayed += 1

        self.active[state] = not self.active[state]
        self.marginal_reward = self.marginal_reward + column * self.marginal_reward[state]
        self.marginal_work = self.marginal_work + column * self.marginal_work[state]
        if self.n_delayed == len(self.rows):
            self._refresh()

    def _refresh(self) -> None:
        """Apply the delayed updates, and compute the marginal rewards and work anew from X."""
        self.visits += self.columns[: self.n_delayed].T @ self.rows[: self.n_delayed]
        self.n_delayed = 0
        rewards = np.where(self.active, self.rewards[:, 1], self.rewards[:, 0])
        is_penalty = np.abs(rewards) > self.scale
        # Round-off in the visits to a penalty that is never met would drown the other rewards.
        penalty_visits = self.visits[:, is_penalty]
        penalty_visits = np.where(np.abs(penalty_visits) > ROUND_OFF, penalty_visits, 0.0)
        ordinary_rewards = np.where(is_penalty, 0.0, rewards)
        later_rewards = self.visits @ ordinary_rewards + penalty_visits @ rewards[is_penalty]
        self.marginal_reward = self.rewards[:, 1] - self.rewards[:, 0] + later_rewards
        self.marginal_work = 1 + self.visits @ self.active


def _follow_path(arm: Bandit, discount: float) -> Floats:
    """Lower the charge from switch to switch, and return the indices [state]."""
    policy = _Policy(arm, discount)
    indices = np.full(len(arm.rewards), -np.inf)
    charge = np.inf
    while True:
        work = policy.marginal_work
        if discount == 1 and (np.abs(work[arm.may_act & ~policy.active]) < SINGULAR).any():
            raise _Singular
        # As the charge falls, these states' advantages move towards the other action.
        will_switch = arm.may_act & np.where(policy.active, work < -TIE, work > 0)
        if not will_switch.any():
            return indices
        state, charge = _next_switch(policy, will_switch, charge)

        if policy.active[state]:
            # What happens at charges of a penalty's size is no part of the verdict.
            penalty_sized = policy.has_penalties and abs(charge) > PENALTY**0.5 * policy.scale
            if indices[state] > charge and not penalty_sized:
                raise _not_indexable()
            indices[state] = -np.inf
        else:
            indices[state] = charge
        if discount == 1 and abs(policy.pivot(state)) < SINGULAR:
            raise _Singular
        policy.switch(state)


def _next_switch(policy: _Policy, will_switch: Bools, charge: float) -> tuple[int, float]:
    """The state whose advantage next reaches zero as `charge` falls, and the charge then.

    Among equals, a resting state comes first, and then the one with the largest pivot.
    """
    break_even = np.full(len(will_switch), -np.inf)
    np.divide(policy.marginal_reward, policy.marginal_work, out=break_even, where=will_switch)
    highest = float(break_even.max())
    tolerance = TIE * max(abs(highest), policy.scale)
    if highest < charge - tolerance:  # equal indices are made exactly equal, in any unit
        charge = highest if abs(highest) > tolerance else 0.0
    tied = np.flatnonzero(break_even >= highest - tolerance)[:MAX_TIED]
    state = max(tied, key=lambda s: (not policy.active[s], abs(policy.pivot(s))))
    return int(state), charge


def _vanishing_discount_limit(arm: Bandit) -> WhittleIndices:
    """Extrapolate each index to discount 1, and keep its estimate of least error."""
    limits = np.zeros(len(arm.rewards))
    errors = np.where(arm.may_act, np.inf, 0.0)
    sequence: list[Floats] = []  # the indices at the last discounts, all of them indexable
    for discount in DISCOUNTS:
        try:
            sequence.append(np.where(arm.may_act, _follow_path(arm, discount), 0.0))
        except NotApplicableError:
            if len(sequence) > TERMS:  # round-off grows as the discount nears 1
                break
            sequence.clear()
        if len(sequence) < TERMS:
            continue
        new_limits, new_errors = _richardson(*sequence[-TERMS:])
        better = new_errors < errors
        limits[better] = new_limits[better]
        errors[better] = new_errors[better]
        sizes = np.abs(limits)
        least_size = sizes[limits != 0].min(initial=sizes.max())
        if (errors <= CONVERGED * np.maximum(sizes, least_size)).all():
            break
    if len(sequence) < TERMS:
        raise _not_indexable()

    first, second, last = sequence[-TERMS:]
    diverges = errors > DIVERGENT_ERROR * np.abs(limits)
    diverges &= np.abs(second) > DIVERGENT_GROWTH * np.abs(first)
    diverges &= np.abs(last) > DIVERGENT_GROWTH * np.abs(second)
    limits = np.where(diverges, np.copysign(np.inf, last), limits)
    return WhittleIndices(
        values=np.where(arm.may_act, limits, -np.inf),
        tie_breakers=np.where(arm.may_act, last, -np.inf),
    )


def _richardson(first: Floats, second: Floats, third: Floats) -> tuple[Floats, Floats]:
    """Extrapolate values at h, h/4 and h/16 to h = 0: the limits, and their likely errors."""
    coarse = (4 * second - first) / 3  # these two have no term in h
    fine = (4 * third - second) / 3
    limits = (16 * fine - coarse) / 15  # and this has none in h²
    return limits, np.abs(fine - coarse)


def _not_indexable() -> NotApplicableError:
    return NotApplicableError("whittle needs an indexable model, and this one is not indexable")
