"""The law of Algorithm 3, against the algorithm run on every order and every list of wishes."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from wcmdp import TooLargeError
from wcmdp.arm import Rules
from wcmdp.policies.queue_law import served_law


def make_rules(costs, limits, exact=False):
    costs, limits = np.array(costs, dtype=float), np.array(limits, dtype=float)
    return Rules(np.ones(costs.shape[1:], bool), costs, limits, np.full(len(limits), exact), 1e-7)


def enumerated(rules, chances, counts):
    orders = set(itertools.permutations(np.repeat(np.arange(len(counts)), counts).tolist()))
    law = Counter()
    for order in orders:
        for wishes in itertools.product(range(chances.shape[1]), repeat=len(order)):
            left, granted = rules.limits + 1e-9, []
            for state, wish in zip(order, wishes, strict=True):
                granted.append(wish if (rules.costs[:, state, wish] <= left).all() else 0)
                left = left - rules.costs[:, state, granted[-1]]
            resting = [arm for arm, action in enumerate(granted) if action == 0]
            spare = int(left[0] / rules.costs[0, 0, 1]) if rules.exact[0] else 0
            for woken in itertools.combinations(resting, spare):
                table = np.zeros(chances.shape, dtype=int)
                np.add.at(table, (order, [granted[i] + (i in woken) for i in range(len(order))]), 1)
                ways = len(orders) * math.comb(len(resting), spare)
                law[tuple(table.ravel())] += chances[order, wishes].prod() / ways
    return law


THREE = [[0.2, 0.5, 0.3], [0.0, 0.4, 0.6]]
BANDIT = [[0.3, 0.7], [1.0, 0.0], [0.6, 0.4]]


@pytest.mark.parametrize(
    ("rules", "chances", "counts"),
    [
        (make_rules([[[0, 1, 2], [0, 0.5, 3]]], [3.5]), THREE, [3, 2]),
        (make_rules([[[0, 1, 0], [0, 0, 2]], [[0, 1, 0], [0, 1, 1]]], [2, 2]), THREE, [2, 2]),
        (make_rules([[[0, 1, 0], [0, 1, 1]]], [0]), THREE, [2, 1]),
        (make_rules([[[0, 0.1]] * 3], [0.3]), BANDIT, [3, 0, 2]),
        (make_rules([[[0, 0.1]] * 3], [0.3], exact=True), BANDIT, [2, 1, 2]),
        (make_rules([[[0, 2]] * 3], [4], exact=True), BANDIT, [0, 3, 0]),
        (make_rules([[[0, 2]] * 3], [0], exact=True), BANDIT, [1, 1, 1]),
    ],
)
def test_served_law_is_that_of_all_orders(rules, chances, counts):
    chances, counts = np.array(chances), np.array(counts)
    law = [(tuple(table.ravel()), chance) for chance, table in served_law(rules, chances, counts)]
    expected = {
        table: chance for table, chance in enumerated(rules, chances, counts).items() if chance
    }
    assert len(law) == len(expected)
    assert dict(law) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("chances", [BANDIT, [[0, 1], [1, 0], [1, 0]]])
def test_a_huge_queue_is_refused(chances):
    with pytest.raises(TooLargeError, match="300,000,000 arms"):
        served_law(make_rules([[[0, 1]] * 3], [10]), np.array(chances), np.full(3, 10**8))
