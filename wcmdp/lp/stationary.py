"""The stationary relaxation, for the long-run average reward.

    maximise    rewards · y
    subject to  Σ_a y[s, a] = φ(y)[s],  costs · y ≤ budgets,
                each closed set holds the arms that start in it, and those that are led there

Where every state leads to every other, the last line is Σ y = 1. Otherwise it is Hordijk and
Kallenberg's (1979): h[s, a] counts the visits on the way to where an arm settles, and

    Σ_a y[s, a] + Σ_a h[s, a] − φ(h)[s] = initial[s],   summed over each closed set.

It ignores the discount and the end. A finite run from a good start can beat it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.earnings import LEAST_SCALE, MISFIT
from wcmdp.limits import CERTIFICATE, MASS, ROUND_OFF
from wcmdp.model import Epoch, Model, replace_unchecked
from wcmdp.model.graph import closed_sets
from wcmdp.model.offsets import without_offsets
from wcmdp.solvers.general.highs import cold_solutions
from wcmdp.solvers.general.program import MAGNIFY, Program

TIGHTENINGS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class StationaryRelaxation:
    value: float  # per arm and epoch
    plan: Floats  # [state, action]
    prices: Floats  # [resource]
    reduced_costs: Floats  # [state, action], ≥ 0; infinite if forbidden, or a loss for ever

    def __repr__(self) -> str:
        states, actions = self.plan.shape
        return f"<StationaryRelaxation: value {self.value:.6g}, {states} states, {actions} actions>"


def relax_stationary(model: Model) -> StationaryRelaxation:
    """Solve the LP of the long run, by HiGHS.

    A set of states that no action leaves keeps the arms that start in it.

    Args:
        model: one that does not vary in time.

    Returns:
        An object with the `value` per arm and epoch, the `plan` [state, action], and its `prices`
        and `reduced_costs`.

    Raises:
        NotApplicableError: the model varies in time, or has targets.
        SolverError: no solver gave a certified optimum.
    """
    if not model.stationary:
        raise NotApplicableError("the stationary LP needs a model that does not vary in time")
    if model.targets:
        raise NotApplicableError("the stationary LP takes no targets; use relax")
    centred, offsets = without_offsets(replace_unchecked(model, terminal=None))
    data = centred.at(0)
    rewards = np.abs(data.rewards[data.allowed & (data.rewards != 0)])
    scale, (sets, closed) = rewards.max() if len(rewards) else 1.0, closed_sets(data)
    solved = None
    if len(np.unique(sets[closed])) == 1:  # then every arm can get there, whatever its start
        solved = _solve(data, model.exact, scale, _Homes(0 * sets, np.ones(1), sets < 0))
    if solved is None or (solved.plan[~closed] > MASS).any():
        own = np.where(closed, sets, len(sets) + np.arange(len(sets)))
        home = np.unique(own, return_inverse=True)[1]
        homes = _Homes(home, np.bincount(home, model.initial).astype(float), ~closed)
        solved = _solve(data, model.exact, scale, homes)
    return replace(solved, value=solved.value + float(offsets[0]))


def steady_chances(model: Model) -> Floats:
    """The stationary LP's policy [state, action]; without mass, any allowed action alike."""
    plan = relax_stationary(model).plan
    plan = np.where(plan > MASS, plan, 0.0)
    plan = np.where(plan.any(axis=1, keepdims=True), plan, model.at(0).allowed)
    return np.asarray(plan / plan.sum(axis=1, keepdims=True))


class _Homes(NamedTuple):
    """A home is a closed set, or one state that an arm can leave for good."""

    home: Ints  # [state]
    shares: Floats  # [home], at the start
    passing: Bools  # [state], outside the closed sets


def _program(
    data: Epoch, exact: Bools, cost: Floats, costs: Floats, limits: Floats, homes: _Homes
) -> Program:
    """The columns are y, then h. The rows are the states, the homes and the budgets."""
    states, actions = data.rewards.shape
    leaving = sparse.csr_array(sparse.kron(sparse.eye_array(states), np.ones((1, actions))))
    members = sparse.csr_array((np.ones(states), (homes.home, np.arange(states))))
    flows = leaving - data.transitions.T
    visits = members @ flows[:, np.flatnonzero(data.allowed & homes.passing[:, None])]
    rows = [[flows, None], [members @ leaving, visits], [sparse.csr_array(costs), None]]
    upper = MAGNIFY * np.concatenate([np.zeros(states), homes.shares, limits])
    equal = np.concatenate([np.ones(len(upper) - len(exact), dtype=bool), exact])
    free = np.concatenate([data.allowed.ravel(), np.ones(visits.shape[1], dtype=bool)])
    return Program(
        cost=np.pad(MAGNIFY * cost, (0, visits.shape[1])),
        upper=np.where(free, np.inf, 0.0),
        matrix=sparse.block_array(rows, format="csr"),
        row_lower=np.where(equal, upper, -np.inf),
        row_upper=upper,
    )


def _solve(data: Epoch, exact: Bools, scale: float, homes: _Homes) -> StationaryRelaxation:
    states, rewards = len(data.rewards), (data.rewards * data.allowed).ravel()
    costs = (data.costs * data.allowed).reshape(len(exact), len(rewards))
    cost_scale = np.where(costs.any(axis=1), costs.max(axis=1), 1.0)
    scaled = costs / cost_scale[:, None], data.budgets / cost_scale
    program = _program(data, exact, -rewards / scale, *scaled, homes)
    equal = program.row_lower > -np.inf
    for point, row_duals in cold_solutions(program):
        point, duals = np.maximum(point, 0) / MAGNIFY, -row_duals * scale / MAGNIFY
        plan = point[: len(rewards)]
        collected = float(
            np.abs(rewards) @ plan or np.abs(rewards[rewards != 0]).min(initial=scale)
        )
        if (smaller := max(collected, LEAST_SCALE * np.abs(rewards).max())) < MISFIT * scale:
            return _solve(data, exact, smaller, homes)  # an unpaid penalty had set the scale
        bias, gains, prices = np.split(duals, [states, states + len(homes.shares)])
        prices = np.where(exact, prices, np.maximum(prices, 0)) / cost_scale
        priced = np.where(data.allowed.ravel(), rewards - prices @ costs, -np.inf)
        priced -= np.repeat(gains[homes.home], data.rewards.shape[1])
        drift = _advantages(data, np.where(data.allowed.ravel(), 0.0, -np.inf), gains[homes.home])
        excess = program.matrix @ point - program.row_upper / MAGNIFY
        beyond, value = _advantages(data, priced, bias).max(), float(rewards @ plan)
        bound = gains @ homes.shares + beyond + prices @ data.budgets
        if np.where(equal, np.abs(excess), excess).max() <= CERTIFICATE and (
            max(abs(bound - value), drift.max()) <= CERTIFICATE * scale
        ):
            break
    # An action that leads to a poorer closed set loses for ever.
    poorer = drift < drift.max(axis=1, keepdims=True) - CERTIFICATE * scale
    priced = np.where(poorer.ravel(), -np.inf, priced - beyond)
    advantages = _tightened(data, priced, bias, ROUND_OFF * scale)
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
