"""The five cases that speed is measured on. Earlier releases must be able to import this."""

import numpy as np

import wcmdp
from wcmdp import families


def cases(seed: int) -> dict[str, tuple[wcmdp.Model, int]]:
    """Seed 0 has the documented parameters. Other seeds also change budgets and priors."""
    rng = np.random.default_rng(seed)
    budget, alpha, prior = rng.uniform([0.15, 0.1, 1], [0.5, 0.25, 3]) if seed else (0.3, 0.15, 2)
    screening = families.screening(alpha, alpha / 1.5, priors=[[1, 1], [prior, prior]])
    return {
        "random 10×2×1, T=10, N=10,000": (families.random(10, 2, 1, 10, budget, seed=seed), 10_000),
        "random 10×3×2, T=30, N=100": (families.random(10, 3, 2, 30, budget, seed=seed), 100),
        "random 50×3×2, T=30, N=1,000": (families.random(50, 3, 2, 30, budget, seed=seed), 1000),
        "screening, N=20": (screening, 20),
        "screening, N=1,000": (screening, 1000),
    }
