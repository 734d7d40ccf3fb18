"""Published restless bandits on which some policy or bound does badly. Budgets are exact."""

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.model import Model


def three_state(horizon: int = 1000, budget: float = 0.4) -> Model:
    """Indexable, yet the Whittle policy cycles and stays below the bound however large N is.

    From Gast, Gaujal and Yan (arXiv 2012.09064), as used by Hong, Xie, Chen and Wang (arXiv
    2306.00196).

    Args:
        horizon: the number of epochs.
        budget: the share of the arms that must be active in each epoch.
    """
    passive = [
        [0.02232142, 0.10229283, 0.87538575],
        [0.03426605, 0.17175704, 0.79397691],
        [0.52324756, 0.45523298, 0.02151947],
    ]
    active = [
        [0.14874601, 0.30435809, 0.54689589],
        [0.56845754, 0.41117331, 0.02036915],
        [0.25265570, 0.27310439, 0.47423990],
    ]
    rewards = np.outer([0.37401552, 0.11740814, 0.07866135], [0, 1])
    return _bandit("three_state", [passive, active], rewards, [1, 0, 0], budget, horizon)


def eight_state(horizon: int = 1000, budget: float = 0.5) -> Model:
    """A ring on which priority policies get stuck (Hong, Xie, Chen and Wang, arXiv 2306.00196).

    States 0 to 3 want action 1 and states 4 to 7 action 0. The wanted action moves an arm on with
    chance 0.1, and the other sends it back. The reward is 1 for each lap.

    Args:
        horizon: the number of epochs.
        budget: the share of the arms that must be active in each epoch.
    """
    transitions = np.zeros((2, 8, 8))
    chances_back = [1, 1, 0.48, 0.47, 0.46, 0.45, 0.44, 0.43]
    for state, chance_back in enumerate(chances_back):
        wanted = 1 if state < 4 else 0
        unwanted = 1 - wanted
        transitions[wanted, state, state] = 0.9
        transitions[wanted, state, (state + 1) % 8] = 0.1
        transitions[unwanted, state, max(state - 1, 0)] += chance_back
        transitions[unwanted, state, state] += 1 - chance_back
    rewards = np.zeros((8, 2))
    rewards[7, 0] = 0.1  # the chance of ending a lap
    initial = np.array([0, 1, 2, 0, 0, 0, 0, 0]) / 3
    return _bandit("eight_state", transitions, rewards, initial, budget, horizon)


def degenerate_two_state(horizon: int = 2, budget: float = 0.5) -> Model:
    """Even the optimum is 1/√N below the bound (Yan, Wang and Ying, arXiv 2410.15003).

    Args:
        horizon: the number of epochs.
        budget: the share of the arms that must be active in each epoch.
    """
    transitions = [[[0.9, 0.1], [0.25, 0.75]], [[0.2, 0.8], [0.7, 0.3]]]
    rewards = [[0, 1], [0, 0]]
    return _bandit("degenerate_two_state", transitions, rewards, [0.5, 0.5], budget, horizon)


def _bandit(
    name: str,
    transitions: ArrayLike,
    rewards: ArrayLike,
    initial: ArrayLike,
    budget: float,
    horizon: int,
) -> Model:
    """Return a restless bandit in which exactly a share `budget` of the arms is active."""
    n_states = np.size(initial)
    costs = np.tile([0, 1], (1, n_states, 1))
    budgets = [checks.number("budget", budget, 0, 1)]
    return Model(transitions, rewards, costs, budgets, initial, horizon, senses=["=="], name=name)
