"""The stationary relaxation, for the long-run average reward.

    maximise    rewards · y
    subject to  Σ_a y[s, a] = φ(y)[s],  costs · y ≤ budgets,
                each closed set holds the arms that start in it, and those that are led there

Where every state leads to every other, the last line is Σ y = 1. Otherwise it is Hordijk and
Kallenberg's (1979): h[s, a] counts the visits on the way to where an arm settles, and

    Σ_a y[s, a] + Σ_a h[s, a] − φ(h)[s] = initial[s],   summed over each class.

A *class* is a closed set, or one *transient* state, which is in no closed set. The duals of the
first rows are the *bias* of each state, and those of the last are the *gain* of each class.

It ignores the discount and the end. A finite run from a good start can beat it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.earnings import LEAST_SCALE, MISFIT
from wcmdp.limits import CERTIFICATE, MASS, ROUND_OFF
from wcmdp.lp.problem import Problem
from wcmdp.model import Epoch, Model, replace_unchecked
from wcmdp.model.graph import closed_sets
from wcmdp.model.offsets import without_offsets
from wcmdp.solvers.general.highs import cold_solutions
from wcmdp.solvers.general.program import MAGNIFY, Program

MAX_VALUE_ITERATIONS = 1000  # on a periodic or slowly mixing chain, they may never settle


@dataclass(frozen=True, eq=False, repr=False)
class StationaryRelaxation:
    """A certified optimal solution of the stationary LP."""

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
    reward_sizes = np.abs(data.rewards[data.allowed & (data.rewards != 0)])
    reward_scale = reward_sizes.max() if len(reward_sizes) else 1.0
    components, is_closed = closed_sets(data)

    # If there is one closed set, every arm can get there. The smaller LP, with Σ y = 1, then does,
    # unless its plan keeps arms outside that set, where they may never have been.
    solved = None
    if len(np.unique(components[is_closed])) == 1:
        solved = _StationaryLP(data, model.exact, _one_class(model.n_states)).solve(reward_scale)
    if solved is None or (solved.plan[~is_closed] > MASS).any():
        classes = _classes(components, is_closed, model.initial)
        solved = _StationaryLP(data, model.exact, classes).solve(reward_scale)
    return replace(solved, value=solved.value + float(offsets[0]))


def stationary_of(problem: Problem) -> StationaryRelaxation:
    """Return the problem's stationary relaxation, which is solved once for all that need it."""
    return problem.once("stationary", lambda: relax_stationary(problem.model))


def stationary_policy(problem: Problem) -> Floats:
    """Return the stationary LP's policy, as the chance [state, action] of each action.

    In a state without mass, all allowed actions are equally likely.
    """
    plan = stationary_of(problem).plan
    plan = np.where(plan > MASS, plan, 0.0)
    has_mass = plan.any(axis=1, keepdims=True)
    weights = np.where(has_mass, plan, problem.model.at(0).allowed)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class _Classes:
    """A partition of the states. The LP has one row for each class."""

    of_state: Ints  # [state]
    shares: Floats  # [class], of the arms at the start
    is_transient: Bools  # [state]


def _one_class(states: int) -> _Classes:
    return _Classes(np.zeros(states, dtype=np.int64), np.ones(1), np.zeros(states, dtype=bool))


def _classes(components: Ints, is_closed: Bools, start: Floats) -> _Classes:
    """Make a class of each closed component, and of each state outside those."""
    states = len(components)
    unused_labels = states + np.arange(states)
    _, of_state = np.unique(np.where(is_closed, components, unused_labels), return_inverse=True)
    return _Classes(of_state, np.bincount(of_state, start).astype(float), ~is_closed)


@dataclass(frozen=True, eq=False)
class _Duals:
    """A solution of the dual LP, in the model's units, with what follows from it."""

    bias: Floats  # [state]
    gains: Floats  # [class]
    prices: Floats  # [resource]
    net_rewards: Floats  # [pair], less the priced costs and the gain; -inf where forbidden
    gain_changes: Floats  # [state, action], the expected gain after it, less the gain before
    violation: float  # the largest advantage of any pair; added to the gains, it makes them a bound


class _StationaryLP:
    """The LP for one partition into classes. Its columns are y, and then h."""

    def __init__(self, data: Epoch, exact: Bools, classes: _Classes) -> None:
        self.data = data
        self.exact = exact
        self.classes = classes
        self.rewards = (data.rewards * data.allowed).ravel()  # [pair]
        self.costs = (data.costs * data.allowed).reshape(len(exact), len(self.rewards))
        self.cost_scale = np.where(self.costs.any(axis=1), self.costs.max(axis=1), 1.0)

    def solve(self, reward_scale: float) -> StationaryRelaxation:
        """Try HiGHS's methods until one passes the certificate; past the last, this raises."""
        program = self._program(reward_scale)
        for magnified_point, row_duals in cold_solutions(program):
            point = np.maximum(magnified_point, 0) / MAGNIFY
            plan = point[: len(self.rewards)]
            fitting_scale = self._scale_of(plan, reward_scale)
            if fitting_scale < MISFIT * reward_scale:  # an unpaid penalty had set the scale
                return self.solve(fitting_scale)
            value = float(self.rewards @ plan)
            duals = self._read_duals(-row_duals * reward_scale / MAGNIFY)
            if _is_feasible(program, point) and self._proves(duals, value, reward_scale):
                break
        reduced_costs = self._reduced_costs(duals, reward_scale)
        plan = plan.reshape(reduced_costs.shape)
        return StationaryRelaxation(value, plan, duals.prices, reduced_costs)

    def _program(self, reward_scale: float) -> Program:
        """Write the LP out. Its rows are the states, the classes and the budgets."""
        states, actions = self.data.rewards.shape
        departures = sparse.csr_array(sparse.kron(sparse.eye_array(states), np.ones((1, actions))))
        net_outflows = departures - self.data.transitions.T  # [state, pair]
        members = sparse.csr_array((np.ones(states), (self.classes.of_state, np.arange(states))))
        transient_pairs = np.flatnonzero(self.data.allowed & self.classes.is_transient[:, None])
        blocks = [
            [net_outflows, None],
            [members @ departures, members @ net_outflows[:, transient_pairs]],
            [sparse.csr_array(self.costs / self.cost_scale[:, None]), None],
        ]

        budgets = self.data.budgets / self.cost_scale
        row_upper = MAGNIFY * np.concatenate([np.zeros(states), self.classes.shares, budgets])
        flow_rows = states + len(self.classes.shares)
        is_equality = np.append(np.ones(flow_rows, dtype=bool), self.exact)
        is_allowed = np.append(self.data.allowed, np.ones(len(transient_pairs), dtype=bool))
        return Program(
            cost=np.pad(MAGNIFY * (-self.rewards / reward_scale), (0, len(transient_pairs))),
            upper=np.where(is_allowed, np.inf, 0.0),
            matrix=sparse.block_array(blocks, format="csr"),
            row_lower=np.where(is_equality, row_upper, -np.inf),
            row_upper=row_upper,
        )

    def _scale_of(self, plan: Floats, reward_scale: float) -> float:
        """Return the size of the rewards that a plan [pair] collects, or else the least reward."""
        sizes = np.abs(self.rewards)
        collected = float(sizes @ plan)
        if collected == 0:
            collected = float(sizes[sizes != 0].min(initial=reward_scale))
        return max(collected, LEAST_SCALE * sizes.max())

    def _read_duals(self, row_duals: Floats) -> _Duals:
        states, actions = self.data.rewards.shape
        bias, gains, prices = np.split(row_duals, [states, states + len(self.classes.shares)])
        prices = np.where(self.exact, prices, np.maximum(prices, 0)) / self.cost_scale
        state_gains = gains[self.classes.of_state]

        allowed = self.data.allowed.ravel()
        net_rewards = np.where(allowed, self.rewards - prices @ self.costs, -np.inf)
        net_rewards -= np.repeat(state_gains, actions)
        gain_changes = _advantages(self.data, np.where(allowed, 0.0, -np.inf), state_gains)
        violation = _advantages(self.data, net_rewards, bias).max()
        return _Duals(bias, gains, prices, net_rewards, gain_changes, violation)

    def _proves(self, duals: _Duals, value: float, reward_scale: float) -> bool:
        """Return whether the duals' bound meets `value`, and no action leads to a higher gain."""
        mean_gain = duals.gains @ self.classes.shares
        bound = mean_gain + duals.violation + duals.prices @ self.data.budgets
        error = max(abs(bound - value), duals.gain_changes.max())
        return bool(error <= CERTIFICATE * reward_scale)

    def _reduced_costs(self, duals: _Duals, reward_scale: float) -> Floats:
        """Return what each action [state, action] loses against its state's best."""
        # An action that leads to a class with a lower gain loses for ever.
        best_changes = duals.gain_changes.max(axis=1, keepdims=True)
        loses_gain = duals.gain_changes < best_changes - CERTIFICATE * reward_scale
        rewards = np.where(loses_gain.ravel(), -np.inf, duals.net_rewards - duals.violation)
        advantages = _iterate_values(self.data, rewards, duals.bias, ROUND_OFF * reward_scale)
        return np.asarray(advantages.max(axis=1, keepdims=True) - advantages)


def _is_feasible(program: Program, point: Floats) -> bool:
    """Return whether a point, for a mass of 1, meets all rows of the magnified program."""
    residuals = program.matrix @ point - program.row_upper / MAGNIFY
    is_equality = program.row_lower > -np.inf
    return bool(np.where(is_equality, np.abs(residuals), residuals).max() <= CERTIFICATE)


def _advantages(data: Epoch, rewards: Floats, values: Floats) -> Floats:
    """Return, as [state, action], the reward [pair] plus the expected change in the value."""
    action_values = (rewards + data.transitions @ values).reshape(len(values), -1)
    return np.asarray(action_values - values[:, None])


def _iterate_values(data: Epoch, rewards: Floats, bias: Floats, tolerance: float) -> Floats:
    """Run value iteration from the LP's bias, and return the advantages [state, action] at its end.

    The LP only bounds the bias of a state without mass from below, so its own may be too high.
    """
    for _ in range(MAX_VALUE_ITERATIONS):
        advantages = _advantages(data, rewards, bias)
        change = advantages.max(axis=1)
        if np.abs(change).max() <= tolerance:
            break
        bias = bias + change
    return advantages
