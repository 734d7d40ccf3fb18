"""The Whittle index policy: activate the states that would pay most for the right to be active."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wcmdp.arrays import Floats, Ints
from wcmdp.decisions.greedy import Turns, in_order
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Epoch, Model, replace_unchecked
from wcmdp.model.graph import separate_arms
from wcmdp.model.offsets import without_offsets
from wcmdp.policies.bandit import require_bandit, require_plain
from wcmdp.policies.priority import PriorityPolicy
from wcmdp.policies.whittle_path import Bandit, Indices, arm_indices

MAX_STATES = 3000  # the algorithm is dense and cubic


@dataclass(frozen=True)
class Whittle(PriorityPolicy):
    """Activate states by Whittle index; with a `<=` budget, only those whose index is positive."""

    def check(self, model: Model) -> None:
        require_plain(model, "whittle")
        whittle_indices(model)

    def turns(self, problem: Problem, epoch: int) -> Turns:
        return problem.once(self, lambda: _turns(problem.model))


def whittle_indices(model: Model) -> Floats:
    """Each state's Whittle index at the model's discount; with none, the limit as it tends to 1.

    Args:
        model: a restless bandit that does not vary in time. Types are taken one by one.

    Returns:
        The indices [state], which are −∞ where acting is forbidden.

    Raises:
        NotApplicableError: the model is not an indexable restless bandit.
    """
    return _indices(model).values.copy()


@lru_cache(maxsize=16)  # each block checks that the policy applies
def _indices(model: Model) -> Indices:
    require_bandit(model, "whittle", stationary=True)
    data = without_offsets(replace_unchecked(model, terminal=None))[0].at(0)
    allowed = data.allowed[:, 1]
    costs = data.costs[0, allowed, 1]
    if not (costs.all() and (costs == costs[:1]).all()):
        raise NotApplicableError("whittle needs action 1 to have the same positive cost everywhere")
    values, ties = np.empty((2, model.n_states))
    for states in separate_arms(data):
        try:
            values[states], ties[states] = arm_indices(_bandit(data, states), model.discount)
        except NotApplicableError as error:
            kind = f"type {model.types[model.slices.owners[states[0]]]!r}: " if model.types else ""
            raise NotApplicableError(f"{kind}{error}") from None
    return Indices(values, ties)


def _bandit(data: Epoch, states: Ints) -> Bandit:
    if len(states) > MAX_STATES:
        raise NotApplicableError(
            f"whittle takes {MAX_STATES} states an arm at most, not {len(states)}"
        )
    matrix, allowed = data.transitions, data.allowed[states]
    moves = np.zeros((2, len(states), len(states)))
    for row, action in np.argwhere(allowed).tolist():  # far faster than slicing a sparse matrix
        own = slice(*matrix.indptr[2 * states[row] + action :][:2])
        moves[action, row, states.searchsorted(matrix.indices[own])] = matrix.data[own]
    return Bandit(moves, data.rewards[states], allowed[:, 1])


def _turns(model: Model) -> Turns:
    values, ties = _indices(model)
    order = np.lexsort((-np.where(np.isinf(values), ties, 0.0), -values))
    return in_order(order if model.exact[0] else order[values[order] > 0])
