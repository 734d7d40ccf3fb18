"""A quick trial of a long horizon's re-solves, so that a user hears early if they will be slow.

On a long horizon, a re-solve is fast if a short window of epochs brings the population back to the
root plan. The trial draws populations round that plan, and counts how often such windows fail.
"""

import numpy as np

from wcmdp.arm import Arm, pack, select
from wcmdp.arrays import Floats
from wcmdp.kernels.earnings import rescaled
from wcmdp.model import Model, replace_unchecked
from wcmdp.solvers.interface import Guide
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.long.windowed import WindowedSolver, is_long
from wcmdp.solvers.types.equal_types import find_originals
from wcmdp.solvers.types.many_types import find_types
from wcmdp.support.warning import warn

TRIAL_EPOCHS = 330  # the middle of a longer stationary model looks the same
TRIAL_ARMS = 100  # in each population that is drawn
TRIAL_POPULATIONS = 8  # at each of the epochs that are tried
SHORT_WINDOW = 64  # epochs
SLOW_SHARE = 1 / 4  # a model is slow if short windows fail on more of the populations than this
MAX_WORK = 10**9  # epochs × states³; past this, the trial would itself keep the user waiting

_slow_by_digest: dict[str, bool] = {}


def warn_if_slow(model: Model) -> None:
    """Warn if LP-update's re-solves will be slow on this model."""
    budget_rows = model.horizon * (model.n_resources + len(model.targets))
    if model.horizon <= SHORT_WINDOW or not is_long(budget_rows):
        return
    if not model.plain:
        warn(
            f"LP-update will be slow with carry or targets over {model.horizon:,} epochs, as each "
            "re-solve takes all that are left; use policy=lp_update_rolling (RollingLPUpdate), or "
            "a shorter horizon"
        )
        return
    if model.digest not in _slow_by_digest:
        _slow_by_digest[model.digest] = _is_slow(model)
    if _slow_by_digest[model.digest]:
        name = repr(model.name) if model.name else "this model"
        warn(
            f"LP-update will be slow on {name} with "
            f"{model.horizon:,} epochs: a disturbance does not die out soon, so each re-solve must "
            "look far ahead; use policy=lp_update_rolling (RollingLPUpdate), or a policy that "
            "solves once, such as lp_index (LPIndex)"
        )


def _is_slow(model: Model) -> bool:
    epochs = min(model.horizon, TRIAL_EPOCHS) if model.stationary else model.horizon
    if epochs * model.n_states**3 > MAX_WORK:
        return False
    arm = pack(replace_unchecked(model, horizon=epochs))
    arm, start = _with_equal_types_merged(arm, model.initial.copy())
    solution = solve_interior(arm, start)
    if not solution:
        return False  # the run's own root solve says what is wrong
    plan, prices = solution
    solver = WindowedSolver(rescaled(arm, plan), Guide(0, plan, prices.reshape(epochs, -1)))

    rng = np.random.default_rng(0)
    failure_rates = []
    for epoch in (epochs // 8, epochs // 4, epochs // 2):
        shares = plan[epoch].reshape(arm.states, -1).sum(axis=1)
        counts = rng.multinomial(TRIAL_ARMS, shares / shares.sum(), TRIAL_POPULATIONS)
        _, unsolved = solver.attempt(epoch, counts / TRIAL_ARMS, 1, SHORT_WINDOW)
        failure_rates.append(len(unsolved) / TRIAL_POPULATIONS)
    return bool(np.mean(failure_rates) > SLOW_SHARE)


def _with_equal_types_merged(arm: Arm, start: Floats) -> tuple[Arm, Floats]:
    """The arm and its start [state], as the solver of many types would merge them."""
    bounds = find_types(arm)
    originals = None if bounds is None else find_originals(arm, bounds)
    if originals is None:
        return arm, start
    states, merged_into = np.unique(originals, return_inverse=True)
    return select(arm, states), np.bincount(merged_into, start).astype(float)
