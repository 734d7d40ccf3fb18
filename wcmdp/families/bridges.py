"""A made-up stock of bridges, with a budget that may carry over and a target to meet."""

import numpy as np

from wcmdp import checks
from wcmdp.model import Model

WORSENING = np.array([0.1, 0.12, 0.15, 0.0])  # the chance of falling by one condition in a year
REPAIRED_TO = [0, 0, 1, 3]  # the condition after a repair, from each condition
REPLACED_TO = [0, 0, 0, 0]


def bridges(
    budget: float = 0.2,
    carry: bool = True,
    at_most: float | None = 0.1,
    start: int = 8,
    penalty: float | None = 20.0,
    horizon: int = 15,
) -> Model:
    """Bridges in four conditions, which earn 1, 0.8, 0.5 and 0.3 a year.

    A repair costs 1, 1, 2 or 2, and lifts a bridge by one condition unless it is poor. A
    replacement costs 8, and makes it good. The year's wear comes after the work.

    Args:
        budget: for each bridge and year.
        carry: whether what is left is kept for later years.
        at_most: the cap on the share that is poor; None for no target.
        start: the first year of that target.
        penalty: its penalty; None to have one found.
        horizon: the number of years.
    """
    wear = np.diag(1 - WORSENING) + np.diag(WORSENING[:-1], 1)
    cap_on_poor = {"measure": [0, 0, 0, 1], "at_most": at_most, "start": start, "penalty": penalty}
    return Model(
        transitions=[wear, wear[REPAIRED_TO], wear[REPLACED_TO]],
        rewards=np.repeat([[1], [0.8], [0.5], [0.3]], 3, axis=1),
        costs=[[[0, 1, 8], [0, 1, 8], [0, 2, 8], [0, 2, 8]]],
        budgets=[checks.number("budget", budget, 0)],
        initial=[0.4, 0.3, 0.15, 0.15],
        horizon=horizon,
        carry=carry,
        targets=None if at_most is None else {"poor": cap_on_poor},
        name="bridges",
        states=["good", "fair", "worn", "poor"],
        actions=["wait", "repair", "replace"],
        resources=["money"],
    )
