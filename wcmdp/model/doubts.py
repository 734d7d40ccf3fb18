"""Warnings about what is legal in a model, but probably not meant or beyond the solvers' digits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import IdleBudgetWarning, LevelWarning
from wcmdp.model.targets import Target

if TYPE_CHECKING:  # a model is checked here as it is built
    from wcmdp.model.model import Model

LEAST_PENALTY = 1e15  # a smaller loss may be an ordinary reward beside others that are nearly 0
PENALTY_RANGE = 1e22  # times the other rewards; gaps went wrong from 1e26
LEVEL_RANGE = 1e7  # times the rewards' range within a type; the certificate is for 1e-9 of them


def about(model: Model) -> list[Warning]:
    """Return a warning for each doubt about the model. Each says what to change."""
    levels = about_levels(model).values()
    return [*_idle_budgets(model), *levels, *_huge_penalties(model), *_distant_types(model)]


def about_levels(model: Model) -> dict[str, Warning]:
    """Return a warning for each target whose level no population can break, or none can meet."""
    on_true_states = model.beliefs.model.targets if model.beliefs else {}
    doubts: dict[str, Warning] = {}
    for name, target in model.targets.items():
        measure = on_true_states.get(name, target).measure
        if complaint := _level_complaint(target, measure):
            doubts[name] = LevelWarning(f"the target {name!r} {complaint}")
    return doubts


def _level_complaint(target: Target, measure: Floats) -> str:
    """Say what is wrong with a level that lies outside its measure's range; else nothing."""
    least, most = measure.min(), measure.max()
    levels = np.ravel(target.level)[target.start if np.ndim(target.level) else 0 :]
    if target.side == "at_most":
        level = levels.min()  # the hardest
        is_sure, is_hopeless = level >= most, level < least
    else:
        level = levels.max()
        is_sure, is_hopeless = level <= least, level > most
    if not (is_sure or is_hopeless):
        return ""
    complaint = (
        f"can never be {'missed' if is_sure else 'met'}: {target.side} is {level:g}, and the "
        f"mean of its measure lies between {least:g} and {most:g}"
    )
    if least < level / 100 < most:
        complaint += f"; for {level:g}%, write {level / 100:g}"
    return complaint


def _idle_budgets(model: Model) -> Iterator[Warning]:
    """Warn of budgets that no actions can use up, as when they were typed as counts."""
    allowed_costs = model.costs * model.allowed[..., None, :, :]
    largest_costs = np.atleast_2d(allowed_costs.max(axis=(-2, -1)))  # [epoch or 1, resource]
    budgets = np.atleast_2d(model.budgets)

    is_idle = np.where(model.exact, budgets > largest_costs, budgets >= largest_costs)
    always_idle = np.asarray(is_idle.all(axis=0))
    idle_unless_zero = ((budgets > largest_costs) | (budgets == 0)).all(axis=0)
    idle_unless_zero &= budgets.any(axis=0)
    idle_unless_zero &= np.logical_not(model.carry)  # what is kept pays for the epochs with 0
    is_used = largest_costs.any(axis=0)

    for resource in np.flatnonzero((always_idle | idle_unless_zero) & is_used):
        verb = "be spent" if model.exact[resource] else "bind"
        exception = "" if always_idle[resource] else " unless it is 0"
        budget = budgets[:, resource].max()
        cost = largest_costs[:, resource].max()
        yield IdleBudgetWarning(
            f"the budget of resource {model.resources[resource]!r} can never {verb}{exception}: "
            f"it is {budget:g} for each arm, and no action uses more than {cost:g}; "
            f"for {budget:g} among 100 arms, write {budget:g}/100"
        )


def _huge_penalties(model: Model) -> Iterator[Warning]:
    """Warn of a negative reward so large that the others are lost in its round-off."""
    terminal = np.zeros(1) if model.terminal is None else model.terminal
    if min(model.rewards.min(), terminal.min()) > -LEAST_PENALTY:
        return
    rewards = np.append(model.rewards * model.allowed, terminal)
    penalty = rewards.min()
    largest_other = np.abs(rewards[rewards > -LEAST_PENALTY]).max(initial=0.0)
    if 0 < PENALTY_RANGE * largest_other < -penalty:
        yield UserWarning(
            f"a reward of {penalty:g} drowns the others, which are at most {largest_other:g}, so "
            "plans and gaps may be wrong; to forbid an action, write -inf, or else use a smaller "
            "penalty"
        )


def _distant_types(model: Model) -> Iterator[Warning]:
    """Warn of types whose rewards lie far apart. `offsets.py` removes only a shared constant."""
    slices = model.slices
    if len(slices.types) < 2:
        return
    levels = model.rewards[..., slices.firsts, 0]  # each type's reward for rest in its first state
    deviations = model.rewards - levels[..., slices.owners, None]
    within = np.abs(deviations * model.allowed).max()
    between = np.ptp(levels, axis=-1).max()
    if 0 < LEVEL_RANGE * within < between:
        yield UserWarning(
            f"the types' rewards lie {between:g} apart, which drowns the differences of {within:g} "
            "within a type, so plans and gaps may be wrong; take each type's constant out of its "
            "rewards, which changes no decision"
        )
