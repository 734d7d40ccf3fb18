"""The types' best responses to prices: what they use, and how fast that changes with the prices.

Let c be the change in use when a unit of mass takes a node's runner-up. A change d in the prices
moves the node's margin by c · d, and the node switches actions when that passes 0. The nodes whose
margin is below a `width` lie on both sides of their ties, so they fill an interval of 2 · width.
Summed over those nodes,

    curvature = Σ weight · c cᵀ,   with weight = mass / (2 · width),

is a kernel estimate of −∂use/∂prices, the Hessian of the Lagrangian dual. Finding c takes a forward
pass, so only a systematic sample of the nodes is used, and each stands for the mass since the last.

Each type sees the prices with its own perturbation. Let m be a node's margin at the true prices.
The *drift* d minimises Σ weight · (m + c · d)², so it is the change of prices that keeps these
nodes near their ties when the perturbations are taken away. It solves

    curvature · d = drift_rhs,   with drift_rhs = −Σ weight · m · c.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Bools, Floats, Indices, Ints
from wcmdp.kernels import kernel, step
from wcmdp.kernels.passes import add_scaled, dot
from wcmdp.kernels.types.one_type import (
    Scratch,
    backward_induction,
    best_action,
    follow_runner_up,
    place_start,
    send_mass,
)
from wcmdp.limits import CERTIFICATE

NO_LOSS = CERTIFICATE / 1000  # relative; well within what the certificate allows the whole plan
LARGEST_LOSS = 1e300  # stands in for a forbidden pair's infinite loss, as 0 · ∞ is not 0


class Probe(NamedTuple):
    """What the types are asked. Type i sees prices[row] + amplitude[row] · noise[i + row]."""

    prices: Floats  # [budget row]
    amplitude: Floats  # [budget row]
    noise: Floats  # [type + budget row], between -1 and 1
    width: Floats  # [epoch], the margin below which a node is near a tie
    sample_spacing: Floats  # [epoch], the mass near a tie from one sampled node to the next


class Response(NamedTuple):
    """What they answer. The first two fields are written, and the others are added to."""

    policy: Indices  # [epoch, state], the best pair; only where there is mass
    margins: Floats  # [epoch, type], the least margin of its nodes that have mass
    use: Floats  # [budget row]
    curvature: Floats  # [budget row, k], a band that holds the entry (row, row + k)
    drift_rhs: Floats  # [budget row], the right-hand side of the drift's equations
    near_nodes: Ints  # [epoch], how many nodes are near a tie
    near_mass: Floats  # [epoch], and their mass
    unsampled_mass: Floats  # [epoch], the mass near a tie since the last sampled node


@kernel
def respond(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    start: Floats,
    probe: Probe,
    scratch: Scratch,
    out: Response,
) -> None:
    """Find each of these types' best response to the probe, follow it from `start`, and add up."""
    actions = np.uint64(arm.actions)
    resources = arm.budgets.shape[1]
    mass = scratch.mass
    for i in types:
        first = np.uint64(bounds[i])
        size = np.uint64(bounds[i + 1] - bounds[i])
        noise = probe.noise[i:]
        for row in range(len(probe.prices)):
            scratch.prices[row] = probe.prices[row] + probe.amplitude[row] * noise[row]
        backward_induction(arm, first, size, scratch)

        place_start(start, first, size, mass)
        for epoch in range(len(arm.rewards)):
            width = probe.width[epoch]
            least_margin = np.inf
            for state in range(size):
                amount = mass[epoch, state]
                if amount == 0.0:
                    continue
                action, margin = best_action(arm, scratch, epoch, state)
                least_margin = min(least_margin, margin)
                pair = (first + state) * actions + action
                out.policy[epoch, first + state] = pair
                send_mass(arm, epoch, first, pair, amount, mass, out.use)
                if margin < width:
                    out.near_nodes[epoch] += 1
                    out.near_mass[epoch] += amount
                    out.unsampled_mass[epoch] += amount
                    if out.unsampled_mass[epoch] >= probe.sample_spacing[epoch]:
                        weight = out.unsampled_mass[epoch] / (2 * width)
                        out.unsampled_mass[epoch] = 0.0
                        follow_runner_up(arm, first, size, epoch, state, scratch)
                        _add_sample(probe, scratch, epoch * resources, margin, weight, out)
            out.margins[epoch, i] = least_margin


@step
def _add_sample(
    probe: Probe, scratch: Scratch, first_row: int, margin: float, weight: float, out: Response
) -> None:
    """Add one node's terms to `curvature` and `drift_rhs`. Its c begins at `first_row`."""
    end = first_row + out.curvature.shape[1]
    change = scratch.use_change[first_row:end]
    true_cost = dot(change, probe.prices[first_row:end])
    perturbed_cost = dot(change, scratch.prices[first_row:end])
    true_margin = margin + true_cost - perturbed_cost
    add_scaled(out.drift_rhs[first_row:end], -weight * true_margin, change)
    for i in range(len(change)):
        add_scaled(out.curvature[first_row + i, : len(change) - i], weight * change[i], change[i:])


@kernel
def follow_types(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    start: Floats,
    policy: Indices,
    scratch: Scratch,
    plan: Floats,
    use: Floats,
) -> None:
    """Follow these types from `start` under `policy`, and add what they use to `use` [budget row].

    The mass on each pair that they take is written to `plan` [epoch, pair], for as many epochs as
    that has.
    """
    mass = scratch.mass
    for i in types:
        first = np.uint64(bounds[i])
        size = np.uint64(bounds[i + 1] - bounds[i])
        place_start(start, first, size, mass)
        for epoch in range(len(arm.rewards)):
            for state in range(size):
                amount = mass[epoch, state]
                pair = np.uint64(policy[epoch, first + state])
                if amount != 0.0:
                    send_mass(arm, epoch, first, pair, amount, mass, use)
                    if epoch < len(plan):
                        plan[epoch, pair] = amount


@kernel
def check_responses(
    arm: Arm,
    bounds: Indices,
    types: Ints,
    plan: Floats,
    scratch: Scratch,
    values: Floats,
    is_best: Bools,
) -> None:
    """Set `is_best` [type] to whether its part of `plan` is a best response to `scratch.prices`.

    It is if the pairs that it takes lose next to nothing against the best of their states. The
    first epoch's `values` [state] at those prices are written too.
    """
    actions = np.uint64(arm.actions)
    for i in types:
        first = np.uint64(bounds[i])
        size = np.uint64(bounds[i + 1] - bounds[i])
        backward_induction(arm, first, size, scratch)
        loss = 0.0
        scale = 0.0
        for epoch in range(len(plan)):
            for state in range(size):
                best = scratch.values[epoch, state]
                for pair in range(state * actions, state * actions + actions):
                    amount = plan[epoch, first * actions + pair]
                    loss += amount * min(best - scratch.action_values[epoch, pair], LARGEST_LOSS)
                    scale += amount * abs(best)
        is_best[i] = loss <= NO_LOSS * scale
        for state in range(size):
            values[first + state] = scratch.values[0, state]


@kernel
def solve_definite(band: Floats, sides: Floats) -> None:
    """Solve a symmetric positive definite band system for several right-hand sides, in place.

    Each row of `sides` is one. `band[i, k]` is the matrix's entry (i, i + k), and is overwritten.
    The method is Gaussian elimination without pivoting. LAPACK's round-off would depend on the
    processor and its threads.
    """
    size, width = band.shape
    for i in range(size):
        for k in range(1, min(width, size - i)):
            factor = -band[i, k] / band[i, 0]
            add_scaled(band[i + k, : width - k], factor, band[i, k:])
            for side in sides:
                side[i + k] += factor * side[i]
    for side in sides:
        for i in range(size - 1, -1, -1):
            later_terms = dot(side[i + 1 : i + width], band[i, 1:])
            side[i] = (side[i] - later_terms) / band[i, 0]
