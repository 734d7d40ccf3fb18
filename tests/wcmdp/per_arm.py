"""A simulator that follows every arm, and shares nothing with the library's but the policy.

Arms have two states and two actions. Each array leads with [replica, arm].
"""

from dataclasses import dataclass

import numpy as np

import wcmdp

STATES = ("good", "bad")


@dataclass
class Arms:
    types: np.ndarray  # [arm], labels that the policy knows; "" if there are none
    weights: np.ndarray  # [arm]
    states: np.ndarray  # [replica, arm], the true ones
    moves: np.ndarray  # [replica, arm, action, state, next], the true ones
    unseen: bool  # whether states show only when acted on


@dataclass
class Rules:
    rewards: np.ndarray  # [state, action]
    terminal: np.ndarray  # [state]
    discount: float
    cost: float  # of action 1
    budget: float
    carry: bool
    cap: dict | None  # on the weighted share of bad arms


@dataclass
class Sighting:
    """What the policy is told of each arm [replica, arm]."""

    states: np.ndarray  # as last seen; −1 if never
    since: np.ndarray | None  # None if states are always seen


@dataclass
class Outcome:
    reward: np.ndarray  # [replica]
    penalty: np.ndarray  # [replica]
    misses: np.ndarray  # [replica, epoch]


def places(model, types, sighting):
    """Each arm's state in the planned model, found by its label."""
    index = {label: place for place, label in enumerate(model.states)}

    def place(kind, state, since):
        label = STATES[state] if state >= 0 else "unseen"
        if sighting.since is not None:
            label += f"+{since}"
        return index[f"{kind}/{label}" if kind else label]

    since = 0 if sighting.since is None else sighting.since
    return np.vectorize(place)(types, sighting.states, since)


def deal(active, place, rng):
    """Give action 1 to so many arms [replica, state], by lot among those in each state."""
    lots = rng.random(place.shape)
    ahead = (place[:, :, None] == place[:, None, :]) & (lots[:, None, :] < lots[:, :, None])
    return 1 * (ahead.sum(axis=2) < np.take_along_axis(active, place, axis=1))


def simulate_arms(model, policy, arms, rules, rng, watch=None):
    """Each replica's outcome.

    `watch(epoch, sighting, place, actions)` is shown each decision.
    """
    replicas, n = arms.states.shape
    block = wcmdp.Block(wcmdp.Problem(model, n), replicas)
    decider = policy.start(block)
    replica, arm = np.indices((replicas, n))
    states = arms.states
    unseen = arms.unseen
    sighting = Sighting(np.full_like(states, -1), np.zeros_like(states))
    balance = np.zeros(replicas)
    reward = np.zeros(replicas)
    penalty = np.zeros(replicas)
    misses = np.zeros((replicas, model.horizon), dtype=bool)

    for epoch in range(model.horizon):
        if not unseen:
            sighting = Sighting(states, None)
        place = places(model, arms.types, sighting)
        counts = (place[:, :, None] == np.arange(model.n_states)).sum(axis=1)
        block.balances = balance[:, None].copy()
        actions = deal(decider.act(epoch, counts)[:, :, 1], place, rng)
        if watch:
            watch(epoch, sighting, place, actions)

        left = balance + n * rules.budget - rules.cost * actions.sum(axis=1)
        assert (left > -1e-9).all()
        balance = np.maximum(left, 0) * rules.carry
        earned = (arms.weights * rules.rewards[states, actions]).mean(axis=1)
        if rules.cap and epoch >= rules.cap["start"]:
            level = rules.cap["at_most"] * arms.weights.mean()
            excess = np.maximum((arms.weights * states).mean(axis=1) - level, 0)
            misses[:, epoch] = excess > 0
            earned -= rules.cap["penalty"] * excess
            penalty += rules.discount**epoch * rules.cap["penalty"] * excess
        reward += rules.discount**epoch * earned

        laws = arms.moves[replica, arm, actions, states]
        if unseen:
            last_seen = np.where(actions == 1, states, sighting.states)
            sighting = Sighting(last_seen, np.where(actions == 1, 1, sighting.since + 1))
        states = 1 * (rng.random(states.shape) < laws[..., 1])

    reward += rules.discount**model.horizon * (arms.weights * rules.terminal[states]).mean(axis=1)
    return Outcome(reward, penalty, misses)
