"""The check that every decision goes through, whoever made it."""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.policy import Decider, whole_actions
from wcmdp.errors import InfeasibleActionError
from wcmdp.kernels.simulation.dynamics import first_infeasible
from wcmdp.limits import CHECKED, fits
from wcmdp.lp.problem import Problem
from wcmdp.model import Model


class Decision(NamedTuple):
    """One epoch's actions, which are known to be feasible."""

    actions: Ints  # [replica, state, action]
    unspent: Floats  # [replica, resource], what all arms together leave of the budgets


def checked_act(decider: Decider, block: Block, epoch: int, counts: Ints) -> Decision:
    """Ask a decider for its actions, check them, and move the block's balances on by an epoch."""
    problem = block.problem
    # Copies, since a decider might write to what it is shown.
    balances = block.balances.copy()
    answer = decider.act(epoch, counts.copy())
    actions = whole_actions(answer, (*counts.shape, problem.model.n_actions), epoch)
    unspent = check_actions(problem, epoch, counts, actions, balances)
    if any(problem.model.carry):
        block.balances = unspent * problem.model.carry
    return Decision(actions, unspent)


def check_actions(
    problem: Problem, epoch: int, counts: Ints, actions: Ints, balances: Floats
) -> Floats:
    """Raise InfeasibleActionError, or return the unspent budget [replica, resource]."""
    rules = problem.rules(epoch).with_balances(balances)
    unspent = np.empty((len(counts), len(rules.limits)))
    replica = first_infeasible(rules, counts, actions, unspent)
    if replica >= 0:
        fault = _describe_fault(
            problem.model, rules.of(replica), counts[replica], actions[replica], unspent[replica]
        )
        raise InfeasibleActionError(f"at epoch {epoch} the policy {fault}")
    return unspent


def _describe_fault(
    model: Model, rules: Rules, counts: Ints, actions: Ints, unspent: Floats
) -> str:
    """What is wrong with one population's actions, as the rest of the sentence "the policy …"."""
    forbidden = np.argwhere((actions < 0) | ((actions > 0) & ~rules.allowed))
    if len(forbidden):
        state, action = forbidden[0]
        why = "" if actions[state, action] < 0 else ", where it is not allowed"
        return (
            f"gives action {model.actions[action]!r} to {actions[state, action]} arms "
            f"in state {model.states[state]!r}{why}"
        )
    miscounted = actions.sum(axis=1, dtype=float) != counts  # floats, which cannot wrap around
    if miscounted.any():
        state = miscounted.argmax()
        return (
            f"gives actions to {actions[state].sum()} arms in state {model.states[state]!r}, "
            f"which holds {counts[state]}"
        )
    used = rules.limits - unspent
    j = fits(used, rules.limits, rules.exact, CHECKED).argmin()
    exactly = "exactly " if rules.exact[j] else ""
    with_balance = " with its balance" if model.carry[j] else ""
    return (
        f"uses {used[j]:.12g} of resource {model.resources[j]!r}, whose budget "
        f"is {exactly}{rules.limits[j]:.12g}{with_balance}"
    )
