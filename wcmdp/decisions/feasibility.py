"""The check that every decision goes through, whoever made it."""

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


def checked_act(decider: Decider, block: Block, epoch: int, counts: Ints) -> tuple[Ints, Floats]:
    """The actions [replica, state, action], and what [replica, resource] they leave.

    The block's balances move on to the next epoch's.
    """
    problem, held = block.problem, block.balances.copy()
    shape = (*counts.shape, problem.model.n_actions)
    actions = whole_actions(decider.act(epoch, counts.copy()), shape, epoch)
    unused = check_actions(problem, epoch, counts, actions, held)
    if any(problem.model.carry):
        block.balances = unused * problem.model.carry
    return actions, unused


def check_actions(
    problem: Problem, epoch: int, counts: Ints, actions: Ints, balances: Floats
) -> Floats:
    """Raise InfeasibleActionError, or return the unused budget [replica, resource]."""
    rules = problem.rules(epoch).with_balances(balances)
    unused = np.empty((len(counts), len(rules.limits)))
    if (replica := first_infeasible(rules, counts, actions, unused)) >= 0:
        fault = _fault(
            problem.model, rules.of(replica), counts[replica], actions[replica], unused[replica]
        )
        raise InfeasibleActionError(f"at epoch {epoch} the policy {fault}")
    return unused


def _fault(model: Model, rules: Rules, counts: Ints, actions: Ints, unused: Floats) -> str:
    if len(faulty := np.argwhere((actions < 0) | ((actions > 0) & ~rules.allowed))):
        state, action = faulty[0]
        why = "" if actions[state, action] < 0 else ", where it is not allowed"
        return (
            f"gives action {model.actions[action]!r} to {actions[state, action]} arms "
            f"in state {model.states[state]!r}{why}"
        )
    if (miscounted := actions.sum(axis=1, dtype=float) != counts).any():
        state = miscounted.argmax()
        return (
            f"gives actions to {actions[state].sum()} arms in state {model.states[state]!r}, "
            f"which holds {counts[state]}"
        )
    j = fits(rules.limits - unused, rules.limits, rules.exact, CHECKED).argmin()
    return (
        f"uses {rules.limits[j] - unused[j]:.12g} of resource {model.resources[j]!r}, whose budget "
        f"is {'exactly ' if rules.exact[j] else ''}{rules.limits[j]:.12g}"
        f"{' with its balance' * model.carry[j]}"
    )
