"""A basis of the relaxation, and the primal and dual solutions that it stands for.

With K = epochs × resources budget rows, a basis is a policy (one *key* pair for each epoch and
state) and K *extras*. The column of an extra is the change in resource use for one unit of it:

- an ACTION extra is mass that takes a second action in some state, then follows the policy;
- a SLACK is unused budget;
- an ARTIFICIAL is a slack that must end at zero. It lets a solve start from any prices.

W is the K × K matrix of these columns. Only its inverse is kept.
"""

from typing import NamedTuple

import numpy as np

from wcmdp.arrays import Floats, Indices, Ints
from wcmdp.kernels import inline, kernel, step
from wcmdp.kernels.arm import Arm
from wcmdp.kernels.passes import (
    Reach,
    add_scaled,
    advantages,
    copy,
    dot,
    everywhere,
    fill,
    follow,
    send,
    signed,
    spread,
)
from wcmdp.limits import ROUND_OFF

ACTION, SLACK, ARTIFICIAL = 0, 1, 2
REFINEMENTS = 4


class Basis(NamedTuple):
    """A reduced cost is infinite where the variable may not enter: basic, forbidden or absent."""

    key: Indices  # [epoch, state]
    extras: Ints  # [K, 3]: (ACTION, epoch, pair), or (SLACK or ARTIFICIAL, 0, row)
    inverse: Floats  # [K, K]
    reduced: Floats  # [epoch, pair]
    slack_reduced: Floats  # [K]
    guess: Floats  # [K], the price that a row's artificial holds it at


class Work(NamedTuple):
    """The primal solution (`amounts`, `mass`) and scratch space."""

    amounts: Floats  # [K], of the extras
    mass: Floats  # [epoch, state], of the keys
    reach: Reach
    flow: Floats  # [epoch, state]
    gain: Floats  # [epoch, pair]
    value: Floats  # [state]
    occupied: Indices  # [state]
    use: Floats  # [K]
    row: Floats  # [K]


def basis_at(arm: Arm, prices: Floats, reduced: Floats) -> Basis:
    """The dual feasible basis of the best response to `prices`, with W the identity."""
    epochs, rows = len(reduced), len(prices)
    best = reduced.reshape(epochs, arm.states, arm.actions).argmin(axis=2)
    key = (best + arm.actions * np.arange(arm.states)).astype(np.uint32)
    reduced = reduced.copy()
    np.put_along_axis(reduced, key, np.inf, axis=1)
    exact = arm.exact.ravel()
    held = exact | (prices > 0)
    extras = np.zeros((rows, 3), dtype=np.int64)
    extras[:, 0], extras[:, 2] = np.where(held, ARTIFICIAL, SLACK), np.arange(rows)
    return Basis(
        key, extras, np.eye(rows), reduced, np.where(held & ~exact, prices, np.inf), prices
    )


def new_work(arm: Arm) -> Work:
    rows, nodes = arm.budgets.size, (len(arm.rewards), arm.states)
    return Work(
        amounts=np.zeros(rows),
        mass=np.zeros(nodes),
        reach=everywhere(arm),
        flow=np.zeros(nodes),
        gain=np.zeros(arm.rewards.shape),
        value=np.zeros(arm.states),
        occupied=arm.every_state.copy(),
        use=np.zeros(rows),
        row=np.zeros(rows),
    )


@inline
def copy_basis(source: Basis, target: Basis) -> None:
    copy(source.key, target.key)
    copy(source.extras, target.extras)
    copy(source.inverse, target.inverse)
    copy(source.reduced, target.reduced)
    copy(source.slack_reduced, target.slack_reduced)
    copy(source.guess, target.guess)


@step
def settle(arm: Arm, basis: Basis, start: Floats, work: Work) -> None:
    """Find the primal solution, by iterative refinement from the extras' present amounts."""
    amounts, mass, use = work.amounts, work.mass, work.use
    for attempt in range(REFINEMENTS):
        fill(mass, 0.0)
        fill(use, 0.0)
        copy(start, mass[0])
        for e in range(len(amounts)):
            epoch, index = basis.extras[e, 1], basis.extras[e, 2]
            if basis.extras[e, 0] == ACTION:
                mass[epoch, index // arm.actions] -= amounts[e]
                send(arm, epoch, index, amounts[e], mass, use)
            else:
                use[index] += amounts[e]
        follow(arm, basis.key, signed(0), mass, use, work.occupied)
        worst = 0.0
        for k in range(len(use)):
            use[k] = arm.budgets.flat[k] - use[k]
            worst = max(worst, abs(use[k]))
        if worst <= ROUND_OFF / 10 or attempt == REFINEMENTS - 1:
            return
        for e in range(len(amounts)):
            amounts[e] += dot(basis.inverse[e], use)


@step
def restrict(arm: Arm, basis: Basis, start: Floats, work: Work) -> None:
    """Leave out of the pivots the states that neither `start` nor an extra leads to."""
    fill(work.flow, 0.0)
    copy(start, work.flow[0])
    for e in range(len(basis.extras)):
        if basis.extras[e, 0] == ACTION:
            work.flow[basis.extras[e, 1], basis.extras[e, 2] // arm.actions] = 1.0
    spread(arm, work.flow, work.reach)
    for epoch in range(len(work.flow)):
        for state in range(arm.states):
            if work.flow[epoch, state] == 0.0:
                fill(basis.reduced[epoch, state * arm.actions : (state + 1) * arm.actions], np.inf)


@step
def read_plan(arm: Arm, basis: Basis, work: Work, plan: Floats) -> None:
    fill(plan, 0.0)
    for epoch in range(len(plan)):
        for state in range(arm.states):
            if work.mass[epoch, state] > 0.0:
                plan[epoch, basis.key[epoch, state]] = work.mass[epoch, state]
    for e in range(len(basis.extras)):
        if basis.extras[e, 0] == ACTION:
            plan[basis.extras[e, 1], basis.extras[e, 2]] = max(work.amounts[e], 0.0)


@step
def read_prices(arm: Arm, basis: Basis, work: Work, prices: Floats) -> None:
    """The basis's prices under the true rewards, free of the perturbation that broke the ties."""
    copy(arm.rewards, work.gain)
    advantages(arm, basis.key, work.reach, len(work.gain) - 1, work.gain, work.value)
    fill(prices, 0.0)
    for e in range(len(prices)):
        kind, epoch, index = basis.extras[e, 0], basis.extras[e, 1], basis.extras[e, 2]
        if kind == ACTION:
            add_scaled(prices, work.gain[epoch, index], basis.inverse[e])
        elif kind == ARTIFICIAL:
            add_scaled(prices, basis.guess[index], basis.inverse[e])
    for k in range(len(prices)):
        if not arm.exact.flat[k] and (prices[k] < 0.0 or basis.slack_reduced[k] == np.inf):
            prices[k] = 0.0


@kernel
def resource_use(arm: Arm, key: Indices, start: Floats, work: Work) -> None:
    """Put in `work.use` what a policy uses from `start`."""
    fill(work.mass, 0.0)
    fill(work.use, 0.0)
    copy(start, work.mass[0])
    follow(arm, key, signed(0), work.mass, work.use, work.occupied)
