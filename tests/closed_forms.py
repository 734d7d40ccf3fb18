"""The two-state example in closed form.

Half of the arms start in state 0, the only one that pays, and every arm moves to either state with
probability 1/2. LP-update activates min(⌊N·b⌋, arms in state 0) arms in each of two epochs, and for
b ≤ 1/2 the bound is 2b. At b = 1/2 and odd N that is the bound of the start before it is rounded.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.special import gammaln


def two_state_gap(budget: float, n: int) -> float:
    """The expected gap of LP-update, 2b − reward."""
    active, rounding_loss = _rounding(budget, n)
    arms = np.arange(active)
    log_chance = gammaln(n + 1) - gammaln(arms + 1) - gammaln(n - arms + 1) - n * math.log(2)
    # Summing the shortfall, not the reward, keeps an exponentially small gap accurate.
    return rounding_loss + float(np.exp(log_chance) @ (active - arms)) / n


def sample_two_state_gaps(
    budget: float, n: int, replicas: int, rng: np.random.Generator
) -> np.ndarray:
    """One gap, 2b − reward, for each replica of LP-update."""
    active, rounding_loss = _rounding(budget, n)
    return rounding_loss + np.maximum(active - rng.binomial(n, 0.5, replicas), 0) / n


def _rounding(budget: float, n: int) -> tuple[int, float]:
    """⌊N·b⌋, and the gap of a replica that has that many arms in state 0 at the second epoch."""
    exact = Fraction(str(budget))  # 0.29 is 29/100, not the float just below it
    active = math.floor(n * exact)
    first = min(active, (n + 1) // 2)
    return active, float(2 * exact - Fraction(first + active, n))
