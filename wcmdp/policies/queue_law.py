"""The law of Algorithm 3's actions, when the arms come in a uniformly random order.

A *kind* of wish is a state and an action other than 0. The budgets only shrink, so a kind that is
refused once is refused for good. Given how many wishes there are of each kind, the next one granted
is thus uniform among the waiting wishes of the kinds that still fit. The first K wishes, for a K
that fits whatever they are, are one hypergeometric draw.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln

from wcmdp.arm import Rules
from wcmdp.arrays import Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.work import NEGLIGIBLE, Meter
from wcmdp.limits import ceiling
from wcmdp.policies.bandit import places

MAX_WORK = 3e7  # for one population; an exact value needs this for each of them

Law = tuple[Floats, Ints]  # chances [outcome], and outcomes [outcome, ...]


def served_law(rules: Rules, chances: Floats, counts: Ints) -> Iterable[tuple[float, Ints]]:
    """Each table of actions [state, action] with its chance, for wishes `chances[state, action]`.

    With an exact budget the model must be a bandit with one cost; resting arms get what is left.
    """
    case = f"too large for an exact value: the orders of {counts.sum():,} arms' wishes"
    meter = Meter(case, MAX_WORK)
    states, actions = np.nonzero(chances[:, 1:] * counts[:, None])
    actions += 1
    costs, room = rules.costs[:, states, actions], ceiling(rules.limits)
    weights, wishes = _wishes(chances, counts, meter)

    fit = (wishes @ costs.T <= room).all(axis=1)
    parts = [(weights[fit], wishes[fit])]
    if not fit.all():
        parts += _rationed(weights[~fit], wishes[~fit], costs, room, meter)
    weights, granted = _merged(parts)

    meter.foresee(0.0, len(granted) * chances.size)
    tables = np.zeros((len(granted), *chances.shape), dtype=np.int64)
    tables[:, states, actions] = granted
    if rules.exact.any():
        weights, active = _topped_up(weights, tables[:, :, 1], counts, places(rules), meter)
        tables = active[:, :, None] * np.array([0, 1])
    tables[:, :, 0] = counts - tables.sum(axis=2)
    return zip(weights.tolist(), tables, strict=True)


def _wishes(chances: Floats, counts: Ints, meter: Meter) -> Law:
    """The law of the numbers of wishes [outcome, kind]."""
    weights, wishes = np.ones(1), np.zeros((1, 0), dtype=np.int64)
    for state in np.flatnonzero(counts):
        actions = np.flatnonzero(chances[state])
        size = len(weights) * lattice.count(counts[state], len(actions))
        meter.foresee(0.0, size * (wishes.shape[1] + len(actions)))
        ways = lattice.compositions(int(counts[state]), len(actions))
        joint = np.outer(weights, lattice.multinomial(ways, chances[state, actions]))
        before, own = np.nonzero(joint > NEGLIGIBLE)
        weights, wishes = joint[before, own], np.hstack([wishes[before], ways[own][:, actions > 0]])
    return weights, wishes


def _rationed(
    weights: Floats, wishes: Ints, costs: Floats, room: Floats, meter: Meter
) -> list[Law]:
    """What is granted of wishes that do not all fit, in parts by the number granted."""
    dearest = costs.max(axis=1)
    sure = int((room[dearest > 0] / dearest[dearest > 0]).min())
    granted, mass = draw_law(wishes, min(sure, int(wishes.sum(axis=1).min())), meter)
    mass *= weights  # [granted, wishes]
    parts = []
    while len(granted):
        excess = (granted @ costs.T)[:, :, None] + costs - room[:, None]
        fits = excess.max(axis=1) <= 0  # [granted, kind]
        meter.spend(mass.size * fits.shape[1], mass.size * fits.shape[1])
        waiting = np.maximum(wishes - granted[:, None], 0) * fits[:, None]  # by kind too
        total = waiting.sum(axis=2)
        parts.append(((mass * (total == 0)).sum(axis=1), granted))
        flows = (mass / np.maximum(total, 1))[:, :, None] * waiting
        rows, kinds = np.nonzero(flows.any(axis=1))
        more = granted[rows] + np.eye(fits.shape[1], dtype=np.int64)[kinds]
        granted, where = np.unique(more, axis=0, return_inverse=True)
        mass = np.zeros((len(granted), len(wishes)))
        np.add.at(mass, where.ravel(), flows[rows, :, kinds])
    return parts


def _topped_up(weights: Floats, active: Ints, counts: Ints, wanted: int, meter: Meter) -> Law:
    """Fill the places left with resting arms, drawn at random."""
    parts, held = [], np.flatnonzero(counts)
    missing = wanted - active.sum(axis=1)
    for draws in np.unique(missing):
        short = np.flatnonzero(missing == draws)
        woken, chances = draw_law((counts - active[short])[:, held], int(draws), meter)
        ways, rows = np.nonzero(chances)
        filled = active[short[rows]]
        filled[:, held] += woken[ways]
        parts.append((chances[ways, rows] * weights[short[rows]], filled))
    return _merged(parts)


def draw_law(groups: Ints, draws: int, meter: Meter) -> tuple[Ints, Floats]:
    """The ways [way, kind] to draw from `groups[case, kind]`, and their chances [way, case]."""
    size = lattice.count(draws, groups.shape[1]) * groups.size + groups.max()
    meter.spend(size, size)
    ways = lattice.compositions(draws, groups.shape[1])
    ways = ways[(ways <= groups.max(axis=0)).all(axis=1)]
    left = groups - ways[:, None]
    log_factorials = gammaln(np.arange(groups.max() + 1) + 1)
    logs = -(log_factorials[ways][:, None] + log_factorials[np.maximum(left, 0)]).sum(axis=2)
    logs[(left < 0).any(axis=2)] = -np.inf
    weights = np.exp(logs - logs.max(axis=0))
    return ways, weights / weights.sum(axis=0)


def _merged(parts: list[Law]) -> Law:
    """One law, with each outcome once."""
    weights, outcomes = (np.concatenate(column) for column in zip(*parts, strict=True))
    outcomes, where = np.unique(outcomes, axis=0, return_inverse=True)
    weights = lattice.collect(where, weights)
    return weights[weights > 0], outcomes[weights > 0]
