"""The relaxation as an MPS file, in the model's own units.

    minimise    minus_bound:  −Σ rewards[s, a] · y_t_s_a
    subject to  flow_t_s:     Σ_a y_t_s_a = initial[s] at t = 0, and φ(y(t − 1))[s] later
                budget_t_j:   Σ costs[j, s, a] · y_t_s_a ≤ budgets[j], or = for an exact budget
                target_t_k:   Σ measure[s, a] · y_t_s_a − excess_t_k ≤ level, negated for a floor

t, s, a, j and k are the indices of the epoch, state, action, resource and target. A forbidden
action has no variable, and rewards are discounted to epoch 0. Each excess adds its penalty to the
objective. If j carries over, balance_t_j takes from budget_t_j what it gives to the next epoch's.
"""

from collections.abc import Iterator

import numpy as np

from wcmdp.arrays import Ints
from wcmdp.errors import TooLargeError
from wcmdp.limits import MAX_COEFFICIENTS
from wcmdp.lp.targets import with_penalties
from wcmdp.model import Model
from wcmdp.support.paths import File, replacing, users_path

_HEADER = """\
* A weakly coupled MDP, relaxed. Its minimum is MINUS the bound on the reward per arm.
* y_t_s_a is the share of arms that are in state s and take action a at epoch t.
NAME wcmdp
"""


def export_mps(model: Model, path: File) -> None:
    """Write the LP whose minimum is `-relax(model).value`, in free MPS format with all digits.

    The file minimises minus the reward. MPS has no portable way to ask for a maximum: PuLP and CBC
    2.10 skip an `OBJSENSE` section, and then report a wrong value as optimal. The path's suffix
    plays no part here, but many solvers only open a file that ends in .mps.

    Args:
        model: the model.
        path: the file to write.

    Raises:
        TooLargeError: the LP has too many coefficients.
        OSError: the file cannot be written. It appears whole or not at all.
    """
    if not isinstance(model, Model):
        raise TypeError(f"model is a {type(model).__name__}, not a wcmdp.Model")
    total = sum(model.at(epoch).transitions.nnz for epoch in range(model.horizon - 1))
    if total > MAX_COEFFICIENTS:
        raise TooLargeError(
            f"the LP written out has {total:,} coefficients; the limit is {MAX_COEFFICIENTS:,}"
        )
    with replacing(users_path(path)) as file:
        file.writelines(line.encode() for line in _lines(with_penalties(model)))


def _lines(model: Model) -> Iterator[str]:
    """Yield the file, section by section."""
    epochs = range(model.horizon)
    yield _HEADER
    yield "ROWS\n N  minus_bound\n"
    for t in epochs:
        yield from _rows(model, t)
    yield "COLUMNS\n"
    for t in epochs:
        yield from _plan_columns(model, t)
        yield from _balance_columns(model, t)
        yield from _excess_columns(model, t)
    yield "RHS\n"
    for s in np.flatnonzero(model.initial):
        yield _entry("rhs", f"flow_0_{s}", model.initial[s])
    for t in epochs:
        yield from _budgets_and_levels(model, t)
    yield "ENDATA\n"


def _rows(model: Model, t: int) -> Iterator[str]:
    """Yield an epoch's constraints, each with its sense: E for =, and L for ≤."""
    for s in range(model.n_states):
        yield f" E  flow_{t}_{s}\n"
    for j, is_exact in enumerate(model.exact):
        sense = "E" if is_exact else "L"
        yield f" {sense}  budget_{t}_{j}\n"
    for k in _targets_in_force(model, t):
        yield f" L  target_{t}_{k}\n"


def _plan_columns(model: Model, t: int) -> Iterator[str]:
    data = model.at(t)
    transitions = data.transitions
    measures = model.caps.measures
    targets = _targets_in_force(model, t)
    for s, a in np.argwhere(data.allowed).tolist():
        column = f"y_{t}_{s}_{a}"
        yield _entry(column, "minus_bound", 0.0 - data.rewards[s, a])  # so that 0 is not -0.0
        yield _entry(column, f"flow_{t}_{s}", 1.0)
        for j in np.flatnonzero(data.costs[:, s, a]):
            yield _entry(column, f"budget_{t}_{j}", data.costs[j, s, a])
        for k in targets:
            if measures[k, s, a]:
                yield _entry(column, f"target_{t}_{k}", measures[k, s, a])
        if t + 1 < model.horizon:
            pair = s * model.n_actions + a
            for i in range(transitions.indptr[pair], transitions.indptr[pair + 1]):
                next_state = transitions.indices[i]
                yield _entry(column, f"flow_{t + 1}_{next_state}", -transitions.data[i])


def _balance_columns(model: Model, t: int) -> Iterator[str]:
    if t + 1 == model.horizon:
        return
    for j in np.flatnonzero(model.carry):
        yield _entry(f"balance_{t}_{j}", f"budget_{t}_{j}", 1.0)
        yield _entry(f"balance_{t}_{j}", f"budget_{t + 1}_{j}", -1.0)


def _excess_columns(model: Model, t: int) -> Iterator[str]:
    for k in _targets_in_force(model, t):
        yield _entry(f"excess_{t}_{k}", "minus_bound", model.caps.penalties[t, k])
        yield _entry(f"excess_{t}_{k}", f"target_{t}_{k}", -1.0)


def _budgets_and_levels(model: Model, t: int) -> Iterator[str]:
    for j, budget in enumerate(model.at(t).budgets):
        yield _entry("rhs", f"budget_{t}_{j}", budget)
    for k in _targets_in_force(model, t):
        yield _entry("rhs", f"target_{t}_{k}", model.caps.levels[t, k])


def _targets_in_force(model: Model, t: int) -> Ints:
    return np.flatnonzero(model.caps.in_force(t))


def _entry(column: str, row: str, value: float) -> str:
    return f"    {column}  {row}  {float(value)!r}\n"
