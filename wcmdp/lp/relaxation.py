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

import numpy as np
from numpy.typing import ArrayLike

from wcmdp import checks
from wcmdp.arm import Arm, pack
from wcmdp.arrays import Floats, Ints
from wcmdp.errors import ModelError
from wcmdp.kernels.earnings import earned, rescaled
from wcmdp.limits import CERTIFICATE, ROUND_OFF
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.model.input.fields import read_shares
from wcmdp.model.input.labelled import aligned
from wcmdp.solvers import make_solver
from wcmdp.solvers.interface import Answers, duals
from wcmdp.support.stages import stage

ROOT_TOLERANCE = 2 * CERTIFICATE  # what a certified plan may be off by, and room for round-off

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

    def columns(self) -> dict[str, Ints | Floats | list[str]]:
        """The plan as a table of `epoch`, `state`, `action`, `share` and `reduced_cost`."""
        epochs, states, actions = np.indices(self.plan.shape).reshape(3, -1)
        _, n_states, n_actions = self.plan.shape
        state_labels, action_labels = self.labels or (_numbered(n_states), _numbered(n_actions))
        return {
            "epoch": self.epoch + epochs,
            "state": np.array(state_labels, dtype=object)[states].tolist(),
            "action": np.array(action_labels, dtype=object)[actions].tolist(),
            "share": self.plan.flatten(),
            "reduced_cost": self.reduced_costs.flatten(),
        }

    def __repr__(self) -> str:
        epochs, states, actions = self.plan.shape
        return (
            f"<Relaxation: value {self.value:.6g}, "
            f"{epochs} epochs, {states} states, {actions} actions>"
        )


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(str(index) for index in range(count))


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
        arrays, _ = aligned({"x": (x, ("state",))}, {"states": model.states})
        start = read_shares("x", arrays["x"], model.n_states)
    arm = pack(with_penalties(model))
    return labelled(solve_relaxation(arm, start, epoch, solver), model, epoch)


def labelled(relaxation: Relaxation, model: Model, epoch: int) -> Relaxation:
    """Return the relaxation with the model's labels, and the epoch that it was solved from."""
    return replace(relaxation, epoch=epoch, labels=(model.states, model.actions))


@stage("solving the relaxation")
def solve_relaxation(whole_arm: Arm, start: Floats, epoch: int, solver: str) -> Relaxation:
    """Solve from the shares `start` [state] at `epoch`; the result is in the model's units."""
    arm = whole_arm.between(epoch)
    answers = make_solver(solver, whole_arm).solve(epoch, np.array([start]), len(arm.rewards))
    return read_relaxation(arm, answers)


def read_relaxation(arm: Arm, answers: Answers) -> Relaxation:
    """Return the first of a solver's answers in the model's units. `arm` has just its epochs."""
    epochs = len(arm.rewards)
    plan = answers.plans[0]
    values, reduced_costs = duals(arm, answers.prices[0])
    reduced_costs = reduced_costs.reshape(epochs, arm.states, arm.actions)
    prices = answers.prices[0].reshape(arm.budgets.shape)

    reward_scale = rescaled(arm, plan).reward_scale[:, None]
    _clear_round_off(reduced_costs, values, reward_scale)
    prices[np.abs(prices) < ROUND_OFF * reward_scale] = 0.0
    offsets_ahead = np.cumsum(arm.offsets[::-1])[::-1]
    values += offsets_ahead[:, None]

    excess, penalty = _excess_and_penalty(arm, plan, prices)
    resources = slice(arm.first_target)
    targets = slice(arm.first_target, None)
    return Relaxation(
        value=earned(arm, plan) - penalty,
        plan=plan.reshape(reduced_costs.shape),
        prices=prices[:, resources] / arm.cost_scale[:, resources],
        target_prices=prices[:, targets] / arm.cost_scale[:, targets],
        excess=excess * arm.cost_scale[:, targets],
        state_values=values,
        reduced_costs=reduced_costs,
        handed_over=bool(answers.handed_over[0]),
    )


def _clear_round_off(reduced_costs: Floats, values: Floats, reward_scale: Floats) -> None:
    """Make ties exact zeros, in place. Else an optimal replica would report round-off as a gap."""
    round_off = np.abs(values)  # [epoch, state]; it may be large, so it is built in place
    round_off += reward_scale
    round_off *= ROUND_OFF
    for of_one_action in np.moveaxis(reduced_costs, 2, 0):  # NumPy is slow along a short last axis
        of_one_action *= of_one_action >= round_off


def _excess_and_penalty(arm: Arm, plan: Floats, prices: Floats) -> tuple[Floats, float]:
    """Return the plan's scaled excess [epoch, target], and the penalty that it pays in all.

    As in the certificate, an excess within the tolerance is no miss. It is charged its price, and
    not the penalty, which may be far larger.
    """
    if arm.plain:
        return np.empty((len(plan), 0)), 0.0
    targets = slice(arm.first_target, None)
    excess = np.maximum(-arm.unused(plan)[:, targets], 0.0)
    is_miss = excess > CERTIFICATE
    charges = excess * np.where(is_miss, arm.penalties[:, targets], prices[:, targets])
    return excess * is_miss, math.fsum(charges.ravel())


def check_root(root: Relaxation, model: Model, epoch: int) -> None:
    """Refuse a relaxation of another shape, start or exact budget. Nothing else is compared."""
    if not _could_be_root(root, model, epoch):
        raise ModelError(
            "root is not this model's relaxation; for N arms, it is that of Problem(model, n).model"
        )


def _could_be_root(root: Relaxation, model: Model, epoch: int) -> bool:
    plan_shape = (model.horizon - epoch, model.n_states, model.n_actions)
    if root.plan.shape != plan_shape or root.excess.shape[1] != len(model.targets):
        return False
    data = model.at(epoch)
    first_step = root.plan[0]
    has_the_start = np.abs(first_step.sum(axis=1) - model.initial) <= ROOT_TOLERANCE
    unused = data.budgets - (data.costs * first_step).sum(axis=(1, 2))
    is_spent = np.abs(unused) <= ROOT_TOLERANCE * data.costs.max(axis=(1, 2))
    return bool(has_the_start.all() and is_spent[model.exact].all())
