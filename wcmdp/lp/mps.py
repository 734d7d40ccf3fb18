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
    epochs = range(model.horizon)
    yield _HEADER
    yield "ROWS\n N  minus_bound\n"
    for t in epochs:
        yield from (f" E  flow_{t}_{s}\n" for s in range(model.n_states))
        for j, exact in enumerate(model.exact):
            yield f" {'E' if exact else 'L'}  budget_{t}_{j}\n"
        yield from (f" L  target_{t}_{k}\n" for k in np.flatnonzero(model.caps.in_force(t)))
    yield "COLUMNS\n"
    for t in epochs:
        yield from _columns(model, t)
    yield "RHS\n"
    yield from (_entry("rhs", f"flow_0_{s}", x) for s, x in enumerate(model.initial) if x)
    for t in epochs:
        yield from (_entry("rhs", f"budget_{t}_{j}", b) for j, b in enumerate(model.at(t).budgets))
        for k in np.flatnonzero(model.caps.in_force(t)):
            yield _entry("rhs", f"target_{t}_{k}", model.caps.levels[t, k])
    yield "ENDATA\n"


def _columns(model: Model, t: int) -> Iterator[str]:
    data, caps, targets = model.at(t), model.caps, np.flatnonzero(model.caps.in_force(t))
    for s, a in np.argwhere(data.allowed).tolist():
        name, pair = f"y_{t}_{s}_{a}", s * model.n_actions + a
        yield _entry(name, "minus_bound", 0.0 - data.rewards[s, a])
        yield _entry(name, f"flow_{t}_{s}", 1.0)
        for j in np.flatnonzero(data.costs[:, s, a]):
            yield _entry(name, f"budget_{t}_{j}", data.costs[j, s, a])
        for k in targets:
            if caps.measures[k, s, a]:
                yield _entry(name, f"target_{t}_{k}", caps.measures[k, s, a])
        if t + 1 < model.horizon:
            matrix = data.transitions
            for i in range(matrix.indptr[pair], matrix.indptr[pair + 1]):
                yield _entry(name, f"flow_{t + 1}_{matrix.indices[i]}", -matrix.data[i])
    for j in np.flatnonzero(model.carry) if t + 1 < model.horizon else ():
        yield _entry(f"balance_{t}_{j}", f"budget_{t}_{j}", 1.0)
        yield _entry(f"balance_{t}_{j}", f"budget_{t + 1}_{j}", -1.0)
    for k in targets:
        yield _entry(f"excess_{t}_{k}", "minus_bound", caps.penalties[t, k])
        yield _entry(f"excess_{t}_{k}", f"target_{t}_{k}", -1.0)


def _entry(column: str, row: str, value: float) -> str:
    return f"    {column}  {row}  {float(value)!r}\n"
