"""What it takes to meet the targets: the least budget, and a penalty that puts them first.

Let f(b) be the least excess that any plan has on a budget b. It is the value of the relaxation
without rewards, so it is convex and piecewise linear, and the prices give its slope. From b = 0,
Newton's method therefore climbs to the first root of f, and reaches it in a few solves.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm, capped, pack, runs, select
from wcmdp.arrays import Floats
from wcmdp.errors import ModelError, SolverError
from wcmdp.limits import CERTIFICATE
from wcmdp.model import Model, replace_unchecked
from wcmdp.model.budgets import beside_exact
from wcmdp.model.states import positions
from wcmdp.solvers import make_solver

MAX_STEPS = 200
NO_EXCESS = CERTIFICATE / 10  # of the largest measure, over all epochs
HARMLESS = 1e-6  # a default penalty may leave this much more excess than the least
MAX_POWER = 6  # of ten, by which it may pass the range of the rewards for that of the measure
SAMPLE_TYPES, SAMPLE_STATES = (8, 48), 1000  # of many types, it is found on so many

_penalties: dict[str, dict[int, float]] = {}  # by a model's digest and a target's place


class _Point(NamedTuple):
    amount: float
    arm: Arm  # with that budget
    excess: float


def least_budget(model: Model, resource: int | str = 0, *, solver: str = "structured") -> float:
    """The least budget, per arm and the same in every epoch, at which a plan meets all targets.

    The other resources keep their budgets, and the penalties play no part. A plan meets a target
    in expectation, so real arms on this budget will often miss it. The answer is never less
    than what spending the exact budgets may take of this resource.

    Args:
        model: a model with targets.
        resource: the resource's index or label.
        solver: "structured", "highs", "pulp" or "pulp:NAME".

    Returns:
        The budget, or infinity if no budget of this resource is enough.

    Raises:
        ModelError: the model has no targets, or no such resource.

    Examples:
        >>> round(wcmdp.least_budget(wcmdp.families.bridges()), 6)
        0.198854
    """
    return least_from(model, resource_of(model, resource), 0, 0.0, solver)


def resource_of(model: Model, resource: int | str) -> int:
    if not model.targets:
        raise ModelError("the model has no targets, so every budget meets them; give targets=")
    by = "label" if isinstance(resource, str) else "index"
    return int(positions("resource", [resource], model.resources, by)[0])


def least_from(model: Model, j: int, epoch: int, balance: float, solver: str) -> float:
    """`least_budget` from an epoch on, with a balance of that resource in hand."""
    arm = _weighed(model).between(epoch)
    fixed, direction = arm.budgets.copy(), np.zeros(arm.budgets.shape)
    direction[:, j], fixed[:, j] = 1 / arm.cost_scale[:, j], 0.0
    fixed[0, j] = balance * direction[0, j]
    fixed += (floor := beside_exact(model, j, epoch)) * direction
    try:
        *_, last = _climb(arm._replace(budgets=fixed), model.initial, direction, solver)
    except SolverError:
        if model.exact[j]:  # it passed the most that can be spent
            return math.inf
        raise
    return floor + last.amount if last.excess <= NO_EXCESS else math.inf


def can_be_met(model: Model, solver: str) -> bool:
    arm = _weighed(model)
    return _excess(_unpaid(arm), model.initial, solver)[0] <= CERTIFICATE


def with_penalties(model: Model) -> Model:
    """The model with a penalty for every target. One that is found here ignores the budgets."""
    if all(target.penalty is not None for target in model.targets.values()):
        return model
    if model.digest not in _penalties:
        _penalties[model.digest] = _sufficient(model)
    return _with_penalties(model, _penalties[model.digest])


def _sufficient(model: Model) -> dict[int, float]:
    """Powers of ten, half of which make the plan's excess the least at budgets from 0 to ample."""
    targets = list(model.targets.values())
    rewards = np.broadcast_to(
        model.rewards, np.broadcast_shapes(model.rewards.shape, model.allowed.shape)
    )
    allowed = np.broadcast_to(model.allowed, rewards.shape)
    spread = max(np.ptp(rewards[allowed]), 0 if model.terminal is None else np.ptp(model.terminal))
    units = {
        k: math.floor(math.log10((spread or 1.0) / (np.ptp(target.measure) or 1.0)))
        for k, target in enumerate(targets)
        if target.penalty is None
    }
    arm, start = _sample(
        model, pack(_with_penalties(model, {k: 10.0**u for k, u in units.items()}))
    )
    sought = np.isin(np.arange(len(arm.carried)) - arm.first_target, list(units))
    is_budget = np.arange(len(sought)) < arm.first_target
    arm = arm._replace(budgets=arm.budgets * ~is_budget, exact=arm.exact & False)
    alone = np.where(sought | is_budget, arm.penalties, 0.0)
    alone /= alone[:, sought].max()
    points = list(
        _climb(arm._replace(penalties=alone), start, is_budget.astype(float), "structured")
    )
    for amount in (2 * points[-1].amount, 1.0):
        ample = points[0].arm._replace(budgets=arm.budgets + amount * is_budget)
        points.append(_Point(amount, ample, _excess(ample, start, "structured")[0]))
    power = 0
    for point in points:
        while power < MAX_POWER:
            penalties = np.where(sought, 10.0**power / 2, 1.0) * arm.penalties
            trial = arm._replace(budgets=point.arm.budgets, penalties=penalties)
            if _excess(trial, start, "structured", alone)[0] <= point.excess + HARMLESS:
                break
            power += 1
    return {k: 10.0 ** (unit + power) for k, unit in units.items()}


def _climb(arm: Arm, start: Floats, direction: Floats, solver: str) -> Iterator[_Point]:
    """Newton's steps, as `direction` is added to the budgets, to a root or to where f is flat."""
    arm, amount = _unpaid(arm), 0.0
    for _ in range(MAX_STEPS):
        funded = arm._replace(budgets=capped(arm.budgets + amount * direction, arm.carried))
        excess, prices = _excess(funded, start, solver)
        yield _Point(amount, funded, excess)
        fall = float((prices * direction).sum())
        if excess <= NO_EXCESS or fall <= CERTIFICATE * direction.max(initial=0.0):
            return
        amount += excess / fall
    raise SolverError(f"the least budget was not reached in {MAX_STEPS} steps; try solver=highs")


def _excess(
    arm: Arm, start: Floats, solver: str, weights: Floats | None = None
) -> tuple[float, Floats]:
    """The optimal plan's excess, weighed by default by the penalties; and its prices."""
    answers = make_solver(solver, arm).solve(0, np.array([start]), len(arm.rewards))
    soft, weights = slice(arm.first_target, None), arm.penalties if weights is None else weights
    excess = np.maximum(-arm.unused(answers.plans[0]), 0.0)[:, soft] * weights[:, soft]
    return float(excess.sum()), answers.prices[0].reshape(arm.budgets.shape)


def _unpaid(arm: Arm) -> Arm:
    rewards = np.where(arm.rewards > -np.inf, 0.0, -np.inf)
    return arm._replace(rewards=rewards, reward_scale=np.ones(len(rewards)), least_reward=0.01)


def _weighed(model: Model) -> Arm:
    """The arm on which every target and epoch counts alike."""
    arm = pack(model)
    penalties = arm.penalties.copy()
    penalties[:, arm.first_target :] = 1.0
    return arm._replace(penalties=penalties)


def _with_penalties(model: Model, penalties: dict[int, float]) -> Model:
    targets = {
        name: replace(target, penalty=penalties.get(k, target.penalty))
        for k, (name, target) in enumerate(model.targets.items())
    }
    return replace_unchecked(model, targets=targets)


def _sample(model: Model, arm: Arm) -> tuple[Arm, Floats]:
    """Of many types, a few that are evenly spaced among the arms; and their start.

    Types that count in different targets are drawn apart, so that a small group is not skipped.
    """
    count = int(np.clip(SAMPLE_STATES * len(model.types) // model.n_states, *SAMPLE_TYPES))
    if len(model.types) <= count:
        return arm, model.initial
    firsts, shares = model.slices.firsts, np.add.reduceat(model.initial, model.slices.firsts)
    counted = np.logical_or.reduceat(model.caps.measures.any(axis=2), firsts, axis=1)
    groups = np.unique(counted.T, axis=0, return_inverse=True)[1].ravel()
    masses = np.zeros(len(shares))
    for group in np.unique(groups[shares > 0]):
        within = (shares * (groups == group)).cumsum()
        draws = math.ceil(count * within[-1] - CERTIFICATE) or 1
        drawn = np.searchsorted(within, within[-1] * (np.arange(draws) + 0.5) / draws)
        np.add.at(masses, drawn, within[-1] / draws)
    kinds = np.flatnonzero(masses)
    sizes = model.type_sizes[kinds]
    states = runs(firsts[kinds], firsts[kinds] + sizes)
    return select(arm, states), model.initial[states] * np.repeat(
        masses[kinds] / shares[kinds], sizes
    )
