"""In words: whether rounding the start to whole arms has moved the bound."""

import numpy as np

from wcmdp.limits import CERTIFICATE, MASS
from wcmdp.lp.problem import Problem
from wcmdp.lp.relaxation import relax
from wcmdp.model import Model

NOTABLE_SHIFT = 0.01  # of the bound
# No second solve is made if the arms that were moved are worth less than this share of that.
SURELY_SMALL = 0.5


def moved_share(model: Model, problem: Problem) -> float:
    """Return the share of the arms that the problem's start has elsewhere than the model's."""
    moved = float(np.abs(model.initial - problem.model.initial).sum()) / 2
    return moved if moved > MASS else 0.0


def start_shift(model: Model, problem: Problem) -> str | None:
    """Return a clause that says so, if the problem's start moves the model's bound notably."""
    moved = moved_share(model, problem)
    if not moved:
        return None
    root = problem.root
    values = root.state_values[0, model.initial > 0]
    if moved * np.ptp(values) < SURELY_SMALL * NOTABLE_SHIFT * abs(root.value):
        return None
    bound = relax(problem.model, model.initial, problem.epoch, solver=problem.solver_name).value
    round_off = CERTIFICATE * float(problem.arm.reward_scale[problem.epoch])
    if abs(root.value - bound) <= NOTABLE_SHIFT * abs(bound) + round_off:
        return None
    if problem.is_drawn:
        what, advice = "the types' sizes", "choose an N that makes them whole"
    else:
        what, advice = "the start", "start=drawn draws each arm's first state instead"
    return (
        f"rounding {what} to {problem.n:,} whole arms moves the bound from {bound:.4g} to "
        f"{root.value:.4g}, and gaps are measured against the latter; {advice}"
    )
