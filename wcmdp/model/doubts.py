"""What is legal in a model but probably not meant, or beyond the solvers' digits."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from wcmdp.model.model import Model

LEAST_PENALTY = 1e15  # a smaller loss may be an ordinary reward beside others that are nearly 0
PENALTY_RANGE = 1e22  # times the other rewards; gaps went wrong from 1e26
LEVEL_RANGE = 1e7  # times the rewards' range within a type; the certificate is for 1e-9 of them


def doubts(model: "Model") -> list[str]:
    """A sentence on each, with the mend."""
    return [*_idle_budgets(model), *_huge_penalties(model), *_distant_types(model)]


def _idle_budgets(model: "Model") -> list[str]:
    """Budgets that no actions can use up, as when they were typed as counts."""
    dearest = (model.costs * model.allowed[..., None, :, :]).max(axis=(-2, -1))
    dearest, budgets = np.atleast_2d(*np.broadcast_arrays(dearest, model.budgets))
    always = np.where(model.exact, budgets > dearest, budgets >= dearest).all(axis=0)
    but_for_breaks = ((budgets > dearest) | (budgets == 0)).all(axis=0) & budgets.any(axis=0)
    return [
        f"the budget of resource {model.resources[j]!r} can never "
        f"{'be spent' if model.exact[j] else 'bind'}{'' if always[j] else ' unless it is 0'}: "
        f"it is {(budget := budgets[:, j].max()):g} for each arm, and no action uses more than "
        f"{dearest[:, j].max():g}; for {budget:g} among 100 arms, write {budget:g}/100"
        for j in np.flatnonzero((always | but_for_breaks) & dearest.any(axis=0))
    ]


def _huge_penalties(model: "Model") -> list[str]:
    terminal = np.zeros(1) if model.terminal is None else model.terminal
    if min(model.rewards.min(), terminal.min()) > -LEAST_PENALTY:
        return []
    rewards = np.append(model.rewards * model.allowed, terminal)
    penalty = rewards.min()
    others = np.abs(rewards[rewards > -LEAST_PENALTY]).max(initial=0.0)
    if not 0 < PENALTY_RANGE * others < -penalty:
        return []
    return [
        f"a reward of {penalty:g} drowns the others, which are at most {others:g}, so plans and "
        "gaps may be wrong; to forbid an action, write -inf, or else use a smaller penalty"
    ]


def _distant_types(model: "Model") -> list[str]:
    """A constant is taken out of the rewards only if all types share it."""
    if len(model.types) < 2:
        return []
    passive = model.rewards[..., 0]
    levels = passive[..., model.type_sizes.cumsum() - model.type_sizes]
    own = np.repeat(levels, model.type_sizes, axis=-1)[..., None]
    within = np.abs((model.rewards - own) * model.allowed).max()
    between = np.ptp(levels, axis=-1).max()
    if not 0 < LEVEL_RANGE * within < between:
        return []
    return [
        f"the types' rewards lie {between:g} apart, which drowns the differences of {within:g} "
        "within a type, so plans and gaps may be wrong; take each type's constant out of its "
        "rewards, which changes no decision"
    ]
