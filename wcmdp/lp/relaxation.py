"""The LP relaxation: the budgets need only hold in expectation.

    maximise    Σ_t rewards · y(t)
    subject to  Σ_a y[s, a](first) = x[s]
                Σ_a y[s, a](t + 1) = φ(y(t))[s]     dual: state_values, the λ of the docs
                costs · y(t) ≤ budgets              dual: prices

Its value bounds the expected reward per arm of every policy, for every N.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.kernels.earnings import earned, rescaled
from wcmdp.limits import CERTIFICATE, ROUND_OFF
from wcmdp.lp.arm import Arm, pack
from wcmdp.model import Model
from wcmdp.model.input.fields import read_shares
from wcmdp.model.input.labelled import aligned
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import duals


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """A certified optimal solution. The arrays' first row is the epoch that was solved from."""

    value: float  # per arm, summed over the remaining epochs
    plan: Floats  # [epoch, state, action], the paper's y*
    prices: Floats  # [epoch, resource]
    state_values: Floats  # [epoch, state], dual feasible also where the plan has no mass
    reduced_costs: Floats  # [epoch, state, action], ≥ 0; infinite for a forbidden action
    handed_over: bool  # whether another solver stood in for the one asked for
    epoch: int = 0
    labels: tuple[tuple[str, ...], tuple[str, ...]] | None = None  # the states and the actions

    def columns(self) -> dict[str, Any]:
        """The plan as a table, with a row for each epoch, state and action."""
        epochs, *pair = np.indices(self.plan.shape).reshape(3, -1)
        labels = self.labels or [tuple(map(str, range(size))) for size in self.plan.shape[1:]]
        states, actions = (
            np.array(names, dtype=object)[places].tolist()
            for names, places in zip(labels, pair, strict=True)
        )
        return {
            "epoch": self.epoch + epochs,
            "state": states,
            "action": actions,
            "share": self.plan.flatten(),
            "reduced_cost": self.reduced_costs.flatten(),
        }

    def __repr__(self) -> str:
        epochs, states, actions = self.plan.shape
        return (
            f"<Relaxation: value {self.value:.6g}, "
            f"{epochs} epochs, {states} states, {actions} actions>"
        )


def relax(
    model: Model, x: ArrayLike | None = None, epoch: int = 0, *, solver: str = "structured"
) -> Relaxation:
    """Solve the relaxation from the shares `x` (by default `model.initial`) at `epoch`."""
    epoch = checks.whole("epoch", epoch, 0, model.horizon - 1)
    start = model.initial
    if x is not None:
        given, _ = aligned({"x": (x, ("state",))}, {"states": model.states})
        start = read_shares("x", given["x"], model.n_states)
    return labelled(solve_relaxation(pack(model), start, epoch, solver), model, epoch)


def labelled(relaxation: Relaxation, model: Model, epoch: int) -> Relaxation:
    return replace(relaxation, epoch=epoch, labels=(model.states, model.actions))


def solve_relaxation(full: Arm, start: Floats, epoch: int, solver: str) -> Relaxation:
    arm = full.between(epoch)
    epochs = len(arm.rewards)
    answers = make_solver(solver, full).solve(epoch, np.array([start]), epochs)
    plan, prices = answers.plans[0], answers.prices[0]
    values, reduced = duals(arm, prices)
    shape, scale = (epochs, arm.states, arm.actions), rescaled(arm, plan).reward_scale[:, None]
    reduced, prices = reduced.reshape(shape), prices.reshape(arm.budgets.shape)
    # Ties must be exact zeros, or an optimal replica would report round-off as its gap.
    noise = np.abs(values)
    noise += scale
    noise *= ROUND_OFF
    for losses in np.moveaxis(reduced, 2, 0):  # NumPy is slow along a short last axis
        losses *= losses >= noise
    values += np.cumsum(arm.offsets[::-1])[::-1, None]
    prices[np.abs(prices) < ROUND_OFF * scale] = 0.0
    return Relaxation(
        value=earned(arm, plan),
        plan=plan.reshape(shape),
        prices=prices / arm.cost_scale,
        state_values=values,
        reduced_costs=reduced,
        handed_over=bool(answers.handed_over[0]),
    )


def check_root(root: Relaxation, model: Model, epoch: int) -> None:
    """Refuse a relaxation of another shape, start or budget: its bound would be another's."""
    data = model.at(epoch)
    if root.plan.shape == (model.horizon - epoch, model.n_states, model.n_actions):
        moved = np.abs(root.plan[0].sum(axis=1) - model.initial)
        unused = data.budgets - (data.costs * root.plan[0]).sum(axis=(1, 2))
        margin = 2 * CERTIFICATE * data.costs.max(axis=(1, 2))
        if (moved <= 2 * CERTIFICATE).all() and (np.abs(unused) <= margin)[model.exact].all():
            return
    raise ModelError(
        "root is not this model's relaxation; for N arms, it is that of Problem(model, n).model"
    )
