"""The stationary relaxation, for the long-run average reward.

    maximise    rewards · y
    subject to  Σ_a y[s, a] = φ(y)[s],  Σ y = 1,  costs · y ≤ budgets

It ignores the start, the discount and the end. A finite run from a good start can beat it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.arm import LEAST_SCALE, MISFIT
from wcmdp.limits import CERTIFICATE, ROUND_OFF
from wcmdp.model import Epoch, Model, changed
from wcmdp.model.offsets import without_offsets
from wcmdp.solvers.highs import cold_solutions
from wcmdp.solvers.program import MAGNIFY, Program

TIGHTENINGS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class StationaryRelaxation:
    value: float  # per arm and epoch
    plan: Floats  # [state, action]
    prices: Floats  # [resource]
    reduced_costs: Floats  # [state, action], ≥ 0; infinite for a forbidden action

    def __repr__(self) -> str:
        states, actions = self.plan.shape
        return f"<StationaryRelaxation: value {self.value:.6g}, {states} states, {actions} actions>"


def relax_stationary(model: Model) -> StationaryRelaxation:
    """A certified optimum of the stationary relaxation, by HiGHS."""
    if not model.stationary:
        raise NotApplicableError("the stationary LP needs a model that does not vary in time")
    centred, offsets = without_offsets(changed(model, terminal=None))
    data = centred.at(0)
    rewards = np.abs(data.rewards[data.allowed & (data.rewards != 0)])
    solved = _solve(data, model.exact, rewards.max() if len(rewards) else 1.0)
    return replace(solved, value=solved.value + float(offsets[0]))


def _solve(data: Epoch, exact: Bools, scale: float) -> StationaryRelaxation:
    states, actions = data.rewards.shape
    rewards = (data.rewards * data.allowed).ravel()
    costs = (data.costs * data.allowed).reshape(len(exact), len(rewards))
    cost_scale = np.where(costs.any(axis=1), costs.max(axis=1), 1.0)
    leaving = sparse.kron(sparse.eye_array(states), np.ones((1, actions)))
    rows = [leaving - data.transitions.T, np.ones((1, len(rewards))), costs / cost_scale[:, None]]
    upper = np.concatenate([np.zeros(states), [1.0], data.budgets / cost_scale])
    equal = np.concatenate([np.ones(states + 1, dtype=bool), exact])
    program = Program(
        cost=-MAGNIFY * rewards / scale,
        upper=np.where(data.allowed.ravel(), np.inf, 0.0),
        matrix=sparse.vstack([sparse.csr_array(part) for part in rows], "csr"),
        row_lower=np.where(equal, MAGNIFY * upper, -np.inf),
        row_upper=MAGNIFY * upper,
    )
    for point, row_duals in cold_solutions(program):
        plan, duals = np.maximum(point, 0) / MAGNIFY, -row_duals * scale / MAGNIFY
        collected = float(
            np.abs(rewards) @ plan or np.abs(rewards[rewards != 0]).min(initial=scale)
        )
        if (refitted := max(collected, LEAST_SCALE * np.abs(rewards).max())) < MISFIT * scale:
            return _solve(data, exact, refitted)  # an unpaid penalty had set the scale
        prices = np.where(equal, duals, np.maximum(duals, 0))[states + 1 :] / cost_scale
        priced = np.where(data.allowed.ravel(), rewards - prices @ costs, -np.inf)
        excess = program.matrix @ plan - upper
        gain, value = _advantages(data, priced, duals[:states]).max(), float(rewards @ plan)
        if (
            np.where(equal, np.abs(excess), excess).max() <= CERTIFICATE
            and abs(gain + prices @ data.budgets - value) <= CERTIFICATE * scale
        ):
            break
    advantages = _tightened(data, priced - gain, duals[:states], ROUND_OFF * scale)
    reduced = advantages.max(axis=1, keepdims=True) - advantages
    return StationaryRelaxation(value, plan.reshape(reduced.shape), prices, reduced)


def _advantages(data: Epoch, rewards: Floats, bias: Floats) -> Floats:
    return np.asarray((rewards + data.transitions @ bias).reshape(len(bias), -1) - bias[:, None])


def _tightened(data: Epoch, rewards: Floats, bias: Floats, tolerance: float) -> Floats:
    """The LP only bounds the bias of a state without mass from below; value iteration finds it."""
    for _ in range(TIGHTENINGS):
        advantages = _advantages(data, rewards, bias)
        change = advantages.max(axis=1)
        if np.abs(change).max() <= tolerance:
            break
        bias = bias + change
    return advantages
