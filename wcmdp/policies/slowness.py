"""A quick trial of a long horizon's re-solves, so that a user hears early if they will be slow."""

import numpy as np

from wcmdp.arm import pack, select
from wcmdp.kernels.earnings import rescaled
from wcmdp.model import Model, replace_unchecked
from wcmdp.solvers.interface import Guide
from wcmdp.solvers.long.interior import solve_interior
from wcmdp.solvers.long.windowed import WindowedSolver, is_long
from wcmdp.solvers.types.equal_types import find_originals
from wcmdp.solvers.types.many_types import find_types
from wcmdp.support.warning import warn

EPOCHS = 330  # the middle of a longer stationary model looks the same
ARMS, STARTS = 100, 8
SHORT_WINDOW = 64  # epochs
MAX_WORK = 10**9  # epochs × states³; past this, the trial would itself keep the user waiting

_verdicts: dict[str, bool] = {}


def warn_if_slow(model: Model) -> None:
    rows = model.horizon * (model.n_resources + len(model.targets))
    if model.horizon <= SHORT_WINDOW or not is_long(rows):
        return
    if not model.plain:
        warn(
            f"LP-update will be slow with carry or targets over {model.horizon:,} epochs, as each "
            "re-solve takes all that are left; use policy=lp_update_rolling (RollingLPUpdate), or "
            "a shorter horizon"
        )
        return
    if model.digest not in _verdicts:
        _verdicts[model.digest] = _is_slow(model)
    if _verdicts[model.digest]:
        warn(
            f"LP-update will be slow on {repr(model.name) if model.name else 'this model'} with "
            f"{model.horizon:,} epochs: a disturbance does not die out soon, so each re-solve must "
            "look far ahead; use policy=lp_update_rolling (RollingLPUpdate), or a policy that "
            "solves once, such as lp_index (LPIndex)"
        )


def _is_slow(model: Model) -> bool:
    """Whether short windows fail on over a quarter of the populations drawn round the plan."""
    epochs = min(model.horizon, EPOCHS) if model.stationary else model.horizon
    if epochs * model.n_states**3 > MAX_WORK:
        return False
    arm, start = pack(replace_unchecked(model, horizon=epochs)), model.initial.copy()
    bounds = find_types(arm)
    if bounds is not None and (originals := find_originals(arm, bounds)) is not None:
        kept, merged = np.unique(originals, return_inverse=True)  # as the solver merges them
        arm, start = select(arm, kept), np.bincount(merged, start).astype(float)
    if not (found := solve_interior(arm, start)):
        return False  # the run's own root solve says what is wrong
    plan, prices = found
    solver = WindowedSolver(rescaled(arm, plan), Guide(0, plan, prices.reshape(epochs, -1)))
    rng, failed = np.random.default_rng(0), []
    for epoch in (epochs // 8, epochs // 4, epochs // 2):
        shares = plan[epoch].reshape(arm.states, -1).sum(axis=1)
        starts = rng.multinomial(ARMS, shares / shares.sum(), STARTS) / ARMS
        failed.append(len(solver.attempt(epoch, starts, 1, SHORT_WINDOW)[1]) / STARTS)
    return bool(np.mean(failed) > 1 / 4)
