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
from wcmdp.policies.whittle_path import Bandit, WhittleIndices, arm_indices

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
def _indices(model: Model) -> WhittleIndices:
    require_bandit(model, "whittle", stationary=True)
    centred, _ = without_offsets(replace_unchecked(model, terminal=None))
    data = centred.at(0)
    costs = data.costs[0, data.allowed[:, 1], 1]
    if not (costs.all() and (costs == costs[:1]).all()):
        raise NotApplicableError("whittle needs action 1 to have the same positive cost everywhere")
    values = np.empty(model.n_states)
    tie_breakers = np.empty(model.n_states)
    for states in separate_arms(data):
        try:
            indices = arm_indices(_bandit(data, states), model.discount)
        except NotApplicableError as error:
            prefix = (
                f"type {model.types[model.slices.owners[states[0]]]!r}: " if model.types else ""
            )
            raise NotApplicableError(f"{prefix}{error}") from None
        values[states] = indices.values
        tie_breakers[states] = indices.tie_breakers
    return WhittleIndices(values, tie_breakers)


def _bandit(data: Epoch, states: Ints) -> Bandit:
    """The arm on these states, which no action leaves, with dense transitions."""
    if len(states) > MAX_STATES:
        raise NotApplicableError(
            f"whittle takes {MAX_STATES} states an arm at most, not {len(states)}"
        )
    matrix = data.transitions
    allowed = data.allowed[states]
    transitions = np.zeros((2, len(states), len(states)))
    for row, action in np.argwhere(allowed).tolist():  # far faster than slicing a sparse matrix
        pair = 2 * states[row] + action
        entries = slice(matrix.indptr[pair], matrix.indptr[pair + 1])
        columns = states.searchsorted(matrix.indices[entries])
        transitions[action, row, columns] = matrix.data[entries]
    return Bandit(transitions, data.rewards[states], may_act=allowed[:, 1])


def _turns(model: Model) -> Turns:
    values, tie_breakers = _indices(model)
    among_infinite = np.where(np.isinf(values), tie_breakers, 0.0)
    order = np.lexsort((-among_infinite, -values))
    if not model.exact[0]:
        order = order[values[order] > 0]
    return in_order(order)
