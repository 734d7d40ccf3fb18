"""From a plan's first step to whole numbers of arms.

The *fractional actions* are N × the step: real numbers of arms, [replica, state, action].

- floor: round every action but 0 down; the arms left over rest.
- randomized: dependent rounding, which is a random walk of mean zero, through feasible points, to a
  whole one. Where it gets stuck, which a perfect rounding rules out, the rest is floored.
- nearest: the feasible whole action nearest in L1, by an integer program.
- knapsack: the floor, and then the nearby whole action that loses least by the solve's own duals.

Where a floor or a walk misses an exact budget, the nearest whole action is taken instead.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.knapsack import improve_floor
from wcmdp.errors import SolverError
from wcmdp.kernels.rounding.floor import floor_all
from wcmdp.kernels.rounding.walk import largest_costs, new_walk, next_move, walk_all
from wcmdp.limits import fits
from wcmdp.lp.problem import Problem
from wcmdp.solvers import solve_integer
from wcmdp.solvers.general.program import Program
from wcmdp.solvers.long.interior import few_splits
from wcmdp.solvers.long.windowed import is_long

ROUNDINGS = ("floor", "randomized", "nearest", "knapsack")
NODE_LIMIT = 10_000  # of a search; it bounds the time by a count, so that results are repeatable


def round_steps(
    rounding: str,
    block: Block,
    epoch: int,
    counts: Ints,
    steps: Floats,
    node_limit: int = NODE_LIMIT,
    duals: Duals | None = None,
) -> Ints:
    """Return whole feasible actions for `steps` [replica, state, action], which are shares.

    Knapsack rounding needs the `duals` of the solve that gave the steps.
    """
    rules = block.rules(epoch)
    fractional = steps * block.problem.n
    if rounding in ("floor", "knapsack") and is_long(block.problem.arm.budgets.size):
        _reduce_splits(rules, fractional, block.streams)

    if rounding == "nearest":
        actions = _largest_remainders(counts, fractional)  # if it is feasible, none is nearer
    elif rounding == "randomized":
        vertices, stuck = _walk(rules, fractional, block.streams, at_random=True)
        block.tally["imperfect_roundings"] += stuck
        actions = floor(rules, counts, vertices)
    elif rules.exact.any():  # a plain floor would underspend
        vertices, _ = _walk(rules, fractional, block.streams, at_random=False)
        actions = floor(rules, counts, vertices)
    else:
        actions = floor(rules, counts, fractional)
    if rounding == "nearest" or rules.exact.any():
        _replace_infeasible(block, rules, counts, fractional, node_limit, actions)

    if rounding == "knapsack":
        assert duals is not None
        return improve_floor(block, epoch, counts, fractional, actions, duals, node_limit)
    return actions


def rounding_law(
    rounding: str,
    problem: Problem,
    epoch: int,
    counts: Ints,
    step: Floats,
    node_limit: int = NODE_LIMIT,
    duals: Duals | None = None,
) -> Iterator[tuple[float, Ints]]:
    """Yield the chance and the actions of each result of `round_steps`, for one population."""
    if rounding != "randomized":
        block = Block(problem)
        actions = round_steps(rounding, block, epoch, counts[None], step[None], node_limit, duals)
        yield 1.0, actions[0]
        return
    rules = problem.rules(epoch).at_balance(problem.balances)
    fractional = step * problem.n
    for chance, vertex in _ends_of_walk(rules, fractional):
        actions = floor(rules, counts[None], vertex[None])
        if meets_budgets(rules, actions)[0]:
            yield chance, actions[0]
        else:
            nearest, _ = _nearest(problem, rules, counts, fractional, node_limit)
            yield chance, nearest


def floor(rules: Rules, counts: Ints, fractional: Floats) -> Ints:
    """Round every action but 0 down, [replica, state, action]. The arms left over rest."""
    actions = np.empty(fractional.shape, dtype=np.int64)
    floor_all(rules, counts, fractional, actions)
    return actions


def meets_budgets(rules: Rules, actions: Ints) -> Bools:
    """Return whether each replica's actions keep to all the budgets."""
    used = np.einsum("rsa,jsa->rj", actions, rules.costs)
    return np.asarray(fits(used, rules.available, rules.exact).all(axis=1))


def whole_optimum(
    problem: Problem, rules: Rules, counts: Ints, program: Program, fallback: Ints, node_limit: int
) -> tuple[Ints, bool]:
    """Solve an integer program whose leading variables are one population's actions.

    Return the actions [state, action], and whether the search was cut short. The solver starts from
    `fallback`, which is also the result if it finds nothing.
    """
    hint = fallback.ravel().astype(float)
    point, cut_short = solve_integer(problem.solver_name, program, hint, int(node_limit))
    actions = fallback[None]
    if point is not None:  # flooring a whole point undoes what the solver's tolerance overspent
        whole = np.rint(point[: fallback.size]).reshape(actions.shape)
        actions = floor(rules, counts[None], whole)
    if not meets_budgets(rules, actions)[0]:
        raise SolverError(
            "no whole action that meets the exact budgets was found; raise node_limit"
        )
    return actions[0], cut_short


def _walk(
    rules: Rules, fractional: Floats, streams: Streams, at_random: bool
) -> tuple[Floats, Bools]:
    """Return the vertex at which each replica's walk ends, and whether it is still fractional."""
    vertices = fractional.copy()
    stuck = np.empty(len(fractional), dtype=bool)
    walk_all(rules, vertices, streams, at_random, new_walk(rules), stuck)
    return vertices, stuck


def _ends_of_walk(rules: Rules, fractional: Floats) -> Iterator[tuple[float, Floats]]:
    """Yield the chance of each path of the random walk, and its last vertex [state, action]."""
    walk = new_walk(rules)
    pending = [(1.0, fractional)]
    while pending:
        chance, point = pending.pop()
        forward, backward = next_move(rules, point, walk)
        if forward > 0:
            span = forward + backward
            pending.append((chance * backward / span, point + forward * walk.direction))
            pending.append((chance * forward / span, point - backward * walk.direction))
        else:
            yield chance, point


def _reduce_splits(rules: Rules, fractional: Floats, streams: Streams) -> None:
    """Walk to a vertex, in place, where many states are fractional. A floor would lose in each.

    A long plan comes from an interior-point method, which may split every state that ties.
    """
    is_fractional = np.abs(fractional - np.rint(fractional)) > rules.snap
    split_states = is_fractional.any(axis=2).sum(axis=1)
    replicas = np.flatnonzero(split_states > few_splits(len(rules.limits)))
    if len(replicas):
        vertices, _ = _walk(rules.among(replicas), fractional[replicas], streams, at_random=False)
        fractional[replicas] = vertices


def _largest_remainders(counts: Ints, fractional: Floats) -> Ints:
    """Return the whole actions that would be nearest if there were no budgets."""
    floors = np.floor(np.maximum(fractional, 0)).astype(np.int64)
    left_over = counts - floors.sum(axis=2)
    by_remainder = np.argsort(floors - fractional, axis=2, kind="stable")  # the largest first
    ranks = np.argsort(by_remainder, axis=2)
    return floors + (ranks < left_over[:, :, None])


def _replace_infeasible(
    block: Block, rules: Rules, counts: Ints, fractional: Floats, node_limit: int, actions: Ints
) -> None:
    """Replace the `actions` that break a budget by the nearest. Equal cases are solved once."""
    solved: dict[bytes, tuple[Ints, bool]] = {}
    for r in np.flatnonzero(~meets_budgets(rules, actions)):
        replica_rules = rules.of(r)
        case = fractional[r].tobytes() + replica_rules.limits.tobytes()
        if case not in solved:
            solved[case] = _nearest(
                block.problem, replica_rules, counts[r], fractional[r], node_limit
            )
        actions[r], cut_short = solved[case]
        block.tally["node_limit_hits"][r] += cut_short


def _nearest(
    problem: Problem, rules: Rules, counts: Ints, fractional: Floats, node_limit: int
) -> tuple[Ints, bool]:
    """Return one population's nearest feasible actions, and whether the search was cut short."""
    program = _nearest_program(rules, counts, fractional)
    fallback = floor(rules, counts[None], fractional[None])[0]
    return whole_optimum(problem, rules, counts, program, fallback, node_limit)


def _nearest_program(rules: Rules, counts: Ints, fractional: Floats) -> Program:
    """Return the integer program for the nearest actions. It has two variables for each pair.

    It minimises Σ surplus, where surplus ≥ actions − fractional. The totals agree, so that is half
    of the L1 distance. The surplus is also bounded by its chord between the two integers round the
    fractional number. That is exact at whole points, and lets the LP bound do most of the search.
    """
    n_states, n_actions = fractional.shape
    pairs = fractional.size
    planned = fractional.ravel()
    below = np.floor(planned)
    chord_slopes = below + 1 - planned
    scale = largest_costs(rules)
    limits = rules.limits / scale

    identity = sparse.eye_array(pairs)
    state_totals = sparse.kron(sparse.eye_array(n_states), np.ones((1, n_actions)))
    costs = sparse.coo_array(rules.costs.reshape(-1, pairs) / scale[:, None])
    matrix = sparse.block_array(
        [
            [state_totals, None],
            [costs, None],
            [identity, -identity],
            [sparse.diags_array(chord_slopes), -identity],
        ],
        format="csr",
    )
    least_use = np.where(rules.exact, limits, -np.inf)
    most_arms = (rules.allowed * counts[:, None]).ravel()
    return Program(
        cost=np.repeat([0.0, 1.0], pairs),
        upper=np.concatenate([most_arms, np.full(pairs, np.inf)]),
        matrix=matrix,
        row_lower=np.concatenate([counts, least_use, np.full(2 * pairs, -np.inf)]),
        row_upper=np.concatenate([counts, limits, planned, chord_slopes * below]),
        integers=pairs,
    )
