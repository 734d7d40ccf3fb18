"""The law of Algorithm 3's actions, when the arms come in a uniformly random order.

A *kind* of wish is a state and an action other than 0. The budgets only shrink, so a kind that is
refused once is refused for good. Given how many wishes there are of each kind, the next one granted
is thus uniform among the waiting wishes of the kinds that still fit. The first K wishes, for a K
that fits whatever they are, are one hypergeometric draw.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from wcmdp.arm import Rules
from wcmdp.arrays import Bools, Floats, Ints
from wcmdp.counting import lattice
from wcmdp.counting.work import NEGLIGIBLE, Meter
from wcmdp.limits import ceiling
from wcmdp.policies.bandit import max_active

MAX_WORK = 3e7  # for one population; an exact value needs this for each of them


class _Law(NamedTuple):
    """Outcomes with their chances. The chances of a part of a law sum to less than 1."""

    chances: Floats  # [outcome]
    outcomes: Ints  # [outcome, kind or state], numbers of arms

    def where(self, mask: Bools) -> "_Law":
        return _Law(self.chances[mask], self.outcomes[mask])


def served_law(rules: Rules, chances: Floats, counts: Ints) -> Iterable[tuple[float, Ints]]:
    """Each table of actions [state, action] with its chance, for wishes `chances[state, action]`.

    With an exact budget the model must be a bandit with one cost; resting arms get what is left.
    """
    case = f"too large for an exact value: the orders of {counts.sum():,} arms' wishes"
    meter = Meter(case, MAX_WORK)
    states, actions = np.nonzero(chances[:, 1:] * counts[:, None])  # of each kind
    actions += 1
    costs = rules.costs[:, states, actions]  # [resource, kind]
    limits = ceiling(rules.limits)

    wishes = _wish_law(chances, counts, meter)
    all_fit = (wishes.outcomes @ costs.T <= limits).all(axis=1)
    parts = [wishes.where(all_fit)]
    if not all_fit.all():
        parts += _rationed(wishes.where(~all_fit), costs, limits, meter)
    table_chances, granted = _merged(parts)

    meter.check(entries=len(granted) * chances.size)
    tables = np.zeros((len(granted), *chances.shape), dtype=np.int64)
    tables[:, states, actions] = granted
    if rules.exact.any():
        active_law = _Law(table_chances, tables[:, :, 1])
        table_chances, active = _topped_up(active_law, counts, max_active(rules), meter)
        tables = np.stack([np.zeros_like(active), active], axis=2)
    tables[:, :, 0] = counts - tables.sum(axis=2)
    return zip(table_chances.tolist(), tables, strict=True)


def _wish_law(chances: Floats, counts: Ints, meter: Meter) -> _Law:
    """The law of the number of wishes of each kind: a product of one multinomial for each state."""
    law = _Law(np.ones(1), np.zeros((1, 0), dtype=np.int64))
    for state in np.flatnonzero(counts):
        actions = np.flatnonzero(chances[state])
        n_outcomes = len(law.chances) * lattice.count(counts[state], len(actions))
        meter.check(entries=n_outcomes * (law.outcomes.shape[1] + len(actions)))
        splits = lattice.compositions(int(counts[state]), len(actions))
        joint = np.outer(law.chances, lattice.multinomial(splits, chances[state, actions]))
        outcome, split = np.nonzero(joint > NEGLIGIBLE)
        new_kinds = splits[split][:, actions > 0]
        law = _Law(joint[outcome, split], np.hstack([law.outcomes[outcome], new_kinds]))
    return law


def _rationed(wish_law: _Law, costs: Floats, limits: Floats, meter: Meter) -> list[_Law]:
    """What is granted of wishes that do not all fit, in parts by the number granted."""
    wishes = wish_law.outcomes  # [wishes, kind]
    n_kinds = wishes.shape[1]
    dearest = costs.max(axis=1)
    n_sure_to_fit = int((limits[dearest > 0] / dearest[dearest > 0]).min())
    fewest_wishes = int(wishes.sum(axis=1).min())
    # `joint[granted, wishes]` is the chance of these wishes, and of these being the first granted.
    granted, joint = hypergeometric_law(wishes, min(n_sure_to_fit, fewest_wishes), meter)
    joint *= wish_law.chances

    parts = []
    while len(granted):  # each pass grants one more wish
        used = granted @ costs.T
        excess = used[:, :, None] + costs - limits[:, None]
        fits = excess.max(axis=1) <= 0  # [granted, kind], whether one more would
        meter.spend(joint.size * n_kinds, entries=joint.size * n_kinds)
        waiting = (
            np.maximum(wishes - granted[:, None], 0) * fits[:, None]
        )  # [granted, wishes, kind]
        n_waiting = waiting.sum(axis=2)
        finished = (joint * (n_waiting == 0)).sum(axis=1)
        parts.append(_Law(finished, granted))

        next_chances = (joint / np.maximum(n_waiting, 1))[:, :, None] * waiting
        rows, kinds = np.nonzero(next_chances.any(axis=1))
        with_next = granted[rows] + np.eye(n_kinds, dtype=np.int64)[kinds]
        granted, places = np.unique(with_next, axis=0, return_inverse=True)
        joint = np.zeros((len(granted), len(wishes)))
        np.add.at(joint, places.ravel(), next_chances[rows, :, kinds])
    return parts


def _topped_up(active_law: _Law, counts: Ints, must_act: int, meter: Meter) -> _Law:
    """The law of the active arms [state], once random resting arms bring them up to `must_act`."""
    occupied = np.flatnonzero(counts)
    shortfalls = must_act - active_law.outcomes.sum(axis=1)
    parts = []
    for shortfall in np.unique(shortfalls):
        part = active_law.where(shortfalls == shortfall)
        resting = (counts - part.outcomes)[:, occupied]
        samples, sample_chances = hypergeometric_law(resting, int(shortfall), meter)
        sample, outcome = np.nonzero(sample_chances)
        active = part.outcomes[outcome]
        active[:, occupied] += samples[sample]
        parts.append(_Law(sample_chances[sample, outcome] * part.chances[outcome], active))
    return _merged(parts)


def hypergeometric_law(groups: Ints, draws: int, meter: Meter) -> tuple[Ints, Floats]:
    """The law of so many draws without replacement, from each case of `groups[case, group]`.

    Returns the samples [sample, group], and their chances [sample, case].
    """
    size = lattice.count(draws, groups.shape[1]) * groups.size + groups.max()
    meter.spend(size, entries=size)
    samples = lattice.compositions(draws, groups.shape[1])
    samples = samples[(samples <= groups.max(axis=0)).all(axis=1)]
    undrawn = groups - samples[:, None]  # [sample, case, group]
    # Within a case, a sample's chance is proportional to 1 / Π drawn! · undrawn!.
    log_factorials = gammaln(np.arange(groups.max() + 1) + 1)
    log_terms = log_factorials[samples][:, None] + log_factorials[np.maximum(undrawn, 0)]
    log_weights = -log_terms.sum(axis=2)
    log_weights[(undrawn < 0).any(axis=2)] = -np.inf
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return samples, weights / weights.sum(axis=0)


def _merged(parts: list[_Law]) -> _Law:
    """One law, with each possible outcome once."""
    chances = np.concatenate([part.chances for part in parts])
    outcomes = np.concatenate([part.outcomes for part in parts])
    outcomes, places = np.unique(outcomes, axis=0, return_inverse=True)
    law = _Law(lattice.collect(places, chances), outcomes)
    return law.where(law.chances > 0)
