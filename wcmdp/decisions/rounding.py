"""From a plan's first step to whole numbers of arms.

A *target* is N × the step: real numbers of arms, [replica, state, action].

- floor: round every action but 0 down; the arms left over rest.
- randomized: a random walk of mean zero, through feasible points, to a whole one. Where it gets
  stuck, which a perfect rounding rules out, the rest is floored.
- nearest: the feasible whole action nearest in L1, by an integer program.
- knapsack: the floor, and then the nearby whole action that the solve's own duals like best.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.knapsack import improved
from wcmdp.errors import SolverError
from wcmdp.kernels.rounding.walk import floor_all, new_walk, next_move, walk_all
from wcmdp.limits import fits
from wcmdp.lp.problem import Problem
from wcmdp.solvers import solve_integer
from wcmdp.solvers.general.program import Program
from wcmdp.solvers.long.interior import few_splits
from wcmdp.solvers.long.windowed import is_long

ROUNDINGS = ("floor", "randomized", "nearest", "knapsack")
NODE_LIMIT = 10_000


def round_steps(
    rounding: str,
    block: Block,
    epoch: int,
    counts: Ints,
    steps: Floats,
    node_limit: int = NODE_LIMIT,
    duals: Duals | None = None,
) -> Ints:
    """Whole feasible actions for `steps[replica, state, action]`, which are shares."""
    rules, targets = block.rules(epoch), steps * block.problem.n
    if rounding in ("floor", "knapsack") and is_long(block.problem.arm.budgets.size):
        _unmix(rules, targets, block.streams)
    if rounding == "knapsack":
        assert duals is not None
        floored = _round_targets("floor", block, rules, counts, targets, node_limit)
        return improved(block, epoch, counts, targets, floored, duals, node_limit)
    return _round_targets(rounding, block, rules, counts, targets, node_limit)


def _round_targets(
    rounding: str, block: Block, rules: Rules, counts: Ints, targets: Floats, node_limit: int
) -> Ints:
    if rounding == "nearest":
        actions = _largest_remainders(counts, targets)
        settled = meets_budgets(rules, actions)  # then no other point is nearer
    else:
        points = targets
        if rounding == "randomized" or rules.exact.any():  # a plain floor would underspend
            points, stuck = targets.copy(), np.empty(len(counts), dtype=bool)
            walk_all(rules, points, block.streams, rounding == "randomized", new_walk(rules), stuck)
            block.tally["imperfect_roundings"] += stuck & (rounding == "randomized")
        actions = floor(rules, counts, points)
        if not rules.exact.any():
            return actions
        settled = meets_budgets(rules, actions)

    known: dict[bytes, tuple[Ints, bool]] = {}
    for r in np.flatnonzero(~settled):
        if (key := targets[r].tobytes() + rules.of(r).limits.tobytes()) not in known:
            known[key] = _nearest(block.problem, rules.of(r), counts[r], targets[r], node_limit)
        actions[r], cut_short = known[key]
        block.tally["node_limit_hits"][r] += cut_short
    return actions


def rounding_law(
    rounding: str, problem: Problem, epoch: int, counts: Ints, step: Floats, *search: Any
) -> Iterator[tuple[float, Ints]]:
    """Each result of `round_steps` for one population, with its chance. `search` is as it takes."""
    if rounding != "randomized":
        yield (
            1.0,
            round_steps(rounding, Block(problem), epoch, counts[None], step[None], *search)[0],
        )
        return
    rules, target = problem.rules(epoch).at_balance(problem.balances), step * problem.n
    walk, pending = new_walk(rules), [(1.0, target)]
    while pending:
        chance, point = pending.pop()
        ahead, back = next_move(rules, point, walk)
        if ahead > 0:
            pending.append((chance * back / (ahead + back), point + ahead * walk.direction))
            pending.append((chance * ahead / (ahead + back), point - back * walk.direction))
        elif meets_budgets(rules, actions := floor(rules, counts[None], point[None]))[0]:
            yield chance, actions[0]
        else:
            yield chance, _nearest(problem, rules, counts, target, *search[:1])[0]


def floor(rules: Rules, counts: Ints, targets: Floats) -> Ints:
    actions = np.empty(targets.shape, dtype=np.int64)
    floor_all(rules, counts, targets, actions)
    return actions


def meets_budgets(rules: Rules, actions: Ints) -> Bools:
    used = np.einsum("rsa,jsa->rj", actions, rules.costs)
    return np.asarray(fits(used, rules.available, rules.exact).all(axis=1))


def whole_optimum(
    problem: Problem, rules: Rules, counts: Ints, program: Program, fallback: Ints, node_limit: int
) -> tuple[Ints, bool]:
    """Solve a program whose leading variables are the actions; and say if it was cut short."""
    hint = fallback.ravel().astype(float)
    point, cut_short = solve_integer(problem.solver_name, program, hint, int(node_limit))
    actions = fallback[None]
    if point is not None:  # flooring a whole point undoes what the solver's tolerance overspent
        actions = floor(rules, counts[None], np.rint(point[: fallback.size]).reshape(actions.shape))
    if not meets_budgets(rules, actions)[0]:
        raise SolverError(
            "no whole action that meets the exact budgets was found; raise node_limit"
        )
    return actions[0], cut_short


def _unmix(rules: Rules, targets: Floats, streams: Streams) -> None:
    """Walk those targets to a vertex that split many states, as a long plan with ties may."""
    splits = (np.abs(targets - np.rint(targets)) > rules.snap).any(axis=2).sum(axis=1)
    if len(mixed := np.flatnonzero(splits > few_splits(len(rules.limits)))):
        points, stuck = targets[mixed], np.empty(len(mixed), dtype=bool)
        walk_all(rules.among(mixed), points, streams, False, new_walk(rules), stuck)
        targets[mixed] = points


def _largest_remainders(counts: Ints, targets: Floats) -> Ints:
    """The nearest whole point if there were no budgets."""
    actions = np.floor(np.maximum(targets, 0)).astype(np.int64)
    rank = np.argsort(np.argsort(actions - targets, axis=2, kind="stable"), axis=2)
    return actions + (rank < (counts - actions.sum(axis=2))[:, :, None])


def _nearest(
    problem: Problem, rules: Rules, counts: Ints, target: Floats, node_limit: int = NODE_LIMIT
) -> tuple[Ints, bool]:
    """Minimise Σ excess, where excess ≥ actions − target. The totals agree, so that is L1 / 2.

    The excess is bounded by its chord between the two integers round the target as well. That
    is exact at whole points, and lets the LP bound do most of the search.
    """
    pairs, (states, actions) = target.size, target.shape
    identity, below = sparse.eye_array(pairs), np.floor(target.ravel())
    slope = below + 1 - target.ravel()
    largest = rules.costs.max(axis=(1, 2))
    scale = np.where(largest > 0, largest, 1.0)
    limits = rules.limits / scale
    matrix = sparse.block_array(
        [
            [sparse.kron(sparse.eye_array(states), np.ones((1, actions))), None],
            [sparse.coo_array(rules.costs.reshape(-1, pairs) / scale[:, None]), None],
            [identity, -identity],
            [sparse.diags_array(slope), -identity],
        ],
        format="csr",
    )
    program = Program(
        cost=np.repeat([0.0, 1.0], pairs),
        upper=np.concatenate([(rules.allowed * counts[:, None]).ravel(), np.full(pairs, np.inf)]),
        matrix=matrix,
        row_lower=np.concatenate(
            [counts, np.where(rules.exact, limits, -np.inf), np.full(2 * pairs, -np.inf)]
        ),
        row_upper=np.concatenate([counts, limits, target.ravel(), slope * below]),
        integers=pairs,
    )
    fallback = floor(rules, counts[None], target[None])[0]
    return whole_optimum(problem, rules, counts, program, fallback, node_limit)
