"""The Whittle index policy: activate the states that would pay most for the right to be active."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model, changed
from wcmdp.model.offsets import without_offsets
from wcmdp.policies.bandit import require_bandit
from wcmdp.policies.priority import PriorityPolicy, Turns, in_order
from wcmdp.policies.whittle_path import Bandit, Indices, arm_indices

MAX_STATES = 3000  # the algorithm is dense and cubic


@dataclass(frozen=True)
class Whittle(PriorityPolicy):
    """With a `<=` budget, a state whose index is not positive is never activated."""

    def check(self, model: Model) -> None:
        whittle_indices(model)

    def turns(self, problem: Problem, epoch: int) -> Turns:
        return problem.once(self, lambda: _turns(problem.model))


def whittle_indices(model: Model) -> Floats:
    """Each state's index at the model's discount; with none, the limit as it tends to 1.

    A state that may not act has −∞. Raises NotApplicableError if the model is not an indexable
    restless bandit.
    """
    return _indices(model).values.copy()


@lru_cache(maxsize=16)  # each block checks that the policy applies
def _indices(model: Model) -> Indices:
    require_bandit(model, "whittle", stationary=True)
    if model.n_states > MAX_STATES:
        raise NotApplicableError(f"whittle takes {MAX_STATES} states at most, not {model.n_states}")
    data = without_offsets(changed(model, terminal=None))[0].at(0)
    allowed = data.allowed[:, 1]
    costs = data.costs[0, allowed, 1]
    if not (costs.all() and (costs == costs[:1]).all()):
        raise NotApplicableError("whittle needs action 1 to have the same positive cost everywhere")
    transitions = np.array([data.transitions[action::2].toarray() for action in (0, 1)])
    return arm_indices(Bandit(transitions, data.rewards, allowed), model.discount)


def _turns(model: Model) -> Turns:
    values, ties = _indices(model)
    order = np.lexsort((-np.where(np.isinf(values), ties, 0.0), -values))
    return in_order(order if model.exact[0] else order[values[order] > 0])
