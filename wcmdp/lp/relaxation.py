"""The LP relaxation: the budgets need only hold in expectation.

    maximise    Σ_t rewards · y(t)
    subject to  Σ_a y[s, a](first) = x[s]
                Σ_a y[s, a](t + 1) = φ(y(t))[s]     dual: state_values, the λ of the docs
                costs · y(t) ≤ budgets              dual: prices

A carried resource's row also has what the epoch before left. A target adds a row for each epoch,

                measure · y(t) − excess(t) ≤ level    dual: target_prices

and takes penalty · excess(t) from the rewards. That is convex in y, so by Jensen's inequality too,
the LP's value bounds the expected reward per arm of every policy, for every N.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arm import Arm, pack
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.kernels.earnings import earned, rescaled
from wcmdp.limits import CERTIFICATE, ROUND_OFF
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.model.input.fields import read_shares
from wcmdp.model.input.labelled import aligned
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import duals

_no_targets = partial(np.empty, (0, 0))


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation:
    """A certified optimal solution. The arrays' first row is the epoch that was solved from.

    Attributes:
        value: per arm, summed over the remaining epochs.
        plan: [epoch, state, action], the shares of the arms; the paper's y*.
        prices: [epoch, resource], what one more unit of a budget adds.
        state_values: [epoch, state], dual feasible also where the plan has no mass.
        reduced_costs: [epoch, state, action], what an action loses; infinite if it is forbidden.
        handed_over: whether another solver stood in for the one asked for.
        epoch: the one that was solved from.
        labels: those of the states, and of the actions.
        target_prices: [epoch, target], what one more unit of room adds.
        excess: [epoch, target], by how much the plan misses each.
    """

    value: float
    plan: Floats
    prices: Floats
    state_values: Floats
    reduced_costs: Floats
    handed_over: bool
    epoch: int = 0
    labels: tuple[tuple[str, ...], tuple[str, ...]] | None = None
    target_prices: Floats = field(default_factory=_no_targets)
    excess: Floats = field(default_factory=_no_targets)

    @property
    def all_prices(self) -> Floats:
        """[epoch, resource], with the targets after the model's own resources."""
        return np.hstack([self.prices, self.target_prices]) if self.excess.size else self.prices

    def columns(self) -> dict[str, Any]:
        """The plan as a table of `epoch`, `state`, `action`, `share` and `reduced_cost`."""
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
    """Solve the relaxation: the LP in which the budgets need only hold on average.

    Args:
        model: the model.
        x: [state], the shares of the arms to start from; by default `model.initial`.
        epoch: the epoch to start from.
        solver: "structured", "highs", "pulp" or "pulp:NAME".

    Returns:
        The plan, its value and its duals. The value bounds every policy's reward per arm.

    Raises:
        ModelError: an argument is wrong.
        TooLargeError: the LP is beyond the solver's limits.
        SolverError: there is no certified optimum, as when an exact budget cannot be spent.

    Examples:
        >>> solved = wcmdp.relax(wcmdp.families.two_state(budget=0.3))
        >>> round(solved.value, 6), solved.plan[0].round(6).tolist()
        (0.6, [[0.2, 0.3], [0.5, 0.0]])
    """
    epoch = checks.whole("epoch", epoch, 0, model.horizon - 1)
    start = model.initial
    if x is not None:
        given, _ = aligned({"x": (x, ("state",))}, {"states": model.states})
        start = read_shares("x", given["x"], model.n_states)
    return labelled(
        solve_relaxation(pack(with_penalties(model)), start, epoch, solver), model, epoch
    )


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
    own, soft = slice(arm.first_target), slice(arm.first_target, None)
    excess = np.empty((epochs, 0)) if arm.plain else np.maximum(-arm.unused(plan)[:, soft], 0.0)
    is_real = excess > CERTIFICATE  # as the certificate has it
    charged = excess * np.where(is_real, arm.penalties[:, soft], prices[:, soft])
    return Relaxation(
        value=earned(arm, plan) - math.fsum(charged.ravel()),
        plan=plan.reshape(shape),
        prices=prices[:, own] / arm.cost_scale[:, own],
        target_prices=prices[:, soft] / arm.cost_scale[:, soft],
        excess=excess * is_real * arm.cost_scale[:, soft],
        state_values=values,
        reduced_costs=reduced,
        handed_over=bool(answers.handed_over[0]),
    )


def check_root(root: Relaxation, model: Model, epoch: int) -> None:
    """Refuse a relaxation of another shape, start or exact budget. Nothing else is compared."""
    data = model.at(epoch)
    shape = (model.horizon - epoch, model.n_states, model.n_actions, len(model.targets))
    if (*root.plan.shape, root.excess.shape[1]) == shape:
        moved = np.abs(root.plan[0].sum(axis=1) - model.initial)
        unused = data.budgets - (data.costs * root.plan[0]).sum(axis=(1, 2))
        margin = 2 * CERTIFICATE * data.costs.max(axis=(1, 2))
        if (moved <= 2 * CERTIFICATE).all() and (np.abs(unused) <= margin)[model.exact].all():
            return
    raise ModelError(
        "root is not this model's relaxation; for N arms, it is that of Problem(model, n).model"
    )
