"""The Whittle index policy: activate the states that would pay most for the right to be active."""

import contextlib
import io
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.errors import NotApplicableError
from wcmdp.lp.problem import Problem
from wcmdp.model import Model
from wcmdp.policies.bandit import require_bandit
from wcmdp.policies.priority import PriorityPolicy, Turns, in_order

MAX_STATES = 3000  # the algorithm is dense and cubic


@dataclass(frozen=True)
class Whittle(PriorityPolicy):
    """With a `<=` budget, a state whose index is not positive is never activated."""

    def check(self, model: Model) -> None:
        whittle_indices(model)

    def turns(self, problem: Problem, epoch: int) -> Turns:
        return problem.once(self, lambda: _turns(problem.model))


def whittle_indices(model: Model) -> Floats:
    """Each state's index, for the long-run average or the model's discount.

    Raises NotApplicableError if the model is not an indexable restless bandit.
    """
    return _indices(model).copy()


@lru_cache(maxsize=16)  # each block checks that the policy applies
def _indices(model: Model) -> Floats:
    require_bandit(model, "whittle", stationary=True, one_cost=True)
    if model.n_states > MAX_STATES:
        raise NotApplicableError(f"whittle takes {MAX_STATES} states at most, not {model.n_states}")
    data = model.at(0)
    passive, active = (data.transitions[action::2].toarray() for action in (0, 1))
    # The package prints its verdicts, and on import sets NumPy's error handling for everyone.
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(), warnings.catch_warnings():
        from markovianbandit import whittle_computation as package
        from scipy.linalg import LinAlgWarning

        np.seterr(divide="raise", invalid="raise")
        warnings.simplefilter("error", LinAlgWarning)
        try:
            verdict, indices = package.compute_whittle_indices(
                passive, active, *data.rewards.T, beta=model.discount
            )
        except (np.linalg.LinAlgError, LinAlgWarning, FloatingPointError):
            verdict = package.MULTICHAIN
    if verdict == package.MULTICHAIN:
        raise NotApplicableError(
            "whittle's long-run indices are undefined here: some policy leaves the arm with "
            "several closed sets of states; with a discount they would be defined"
        )
    if verdict == package.NON_INDEXABLE:
        raise NotApplicableError("whittle needs an indexable model, and this one is not indexable")
    return np.asarray(indices)


def _turns(model: Model) -> Turns:
    indices = whittle_indices(model)
    order = np.argsort(-indices, kind="stable")
    return in_order(order if model.exact[0] else order[indices[order] > 0])
