"""A family and a policy that live outside the package."""

from dataclasses import dataclass

import numpy as np

import wcmdp


def queues(size: int = 5, arrival: float = 0.3, servers: float = 0.35) -> wcmdp.Model:
    """Each arm is a queue. A server takes one job from it; then a job may arrive."""
    transitions = np.zeros((2, size + 1, size + 1))
    for served in (0, 1):
        for length in range(size + 1):
            left = max(length - served, 0)
            transitions[served, length, left] += 1 - arrival
            transitions[served, length, min(left + 1, size)] += arrival
    lengths = np.arange(size + 1)
    return wcmdp.Model(
        transitions=transitions,
        rewards=-np.outer(lengths**2, [1, 1]),
        costs=np.tile([0, 1], (1, size + 1, 1)),
        budgets=[servers],
        initial=np.full(size + 1, 1 / (size + 1)),
        horizon=15,
        resources=["servers"],
    )


@dataclass(frozen=True)
class LongestFirst:
    """Serve the longest queues, but none shorter than `shortest`."""

    shortest: int = 1

    def decide(
        self, model: wcmdp.Model, epoch: int, counts: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """From the arms in each state to the arms [state, action]."""
        free = int(counts.sum() * model.at(epoch).budgets[0] + 1e-9)  # 100 × 0.29 is 28.999…
        served = np.zeros_like(counts)
        for length in range(model.n_states - 1, self.shortest - 1, -1):
            served[length] = min(counts[length], free)
            free -= served[length]
        return np.column_stack([counts - served, served])
