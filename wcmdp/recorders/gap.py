"""The gap of each replica to the LP's bound, per arm:

    gap = Σ_t [ reduced_costs(t) · Y(t) + prices(t) · (budgets − costs · Y(t)) ],

with the root relaxation's duals and Y the actions per arm. This differs from bound − reward by a
martingale, so it has the same mean, and usually far less variance.

With carry, what is left is charged only the fall in its price. A target adds its price for each
unit of slack, and the rest of its penalty for each unit of excess. So no term is ever negative.
"""

import numpy as np

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.environments.interface import Step
from wcmdp.kernels.simulation.dynamics import accumulate
from wcmdp.recorders.columns import BOUND, GAP
from wcmdp.statistics.columns import Column


class Gap:
    def __init__(self, block: Block) -> None:
        truth = block.truth
        self._root = truth.root
        self._first_epoch = truth.epoch
        self._n = truth.n
        self._lost = np.zeros(block.size)
        next_prices = np.zeros_like(self._root.prices)  # a balance is worthless after the horizon
        next_prices[:-1] = self._root.prices[1:]
        # [epoch, resource], what a unit loses by being left unspent
        self._slack_prices = self._root.prices - next_prices * truth.model.carry

    def add(self, step: Step) -> None:
        t = step.epoch - self._first_epoch
        accumulate(step.actions, self._root.reduced_costs[t], self._lost)
        # Not `@`, whose round-off would depend on the block's size.
        for unspent, price in zip(step.decision.unspent.T, self._slack_prices[t], strict=True):
            self._lost += price * unspent
        for k, target in enumerate(step.targets):
            self._lost += target.penalty - self._root.target_prices[t, k] * target.excess

    def per_arm(self) -> Floats:
        """[replica], the gap over the epochs so far."""
        return self._lost / self._n

    def columns(self) -> dict[Column, Floats]:
        return {GAP: self.per_arm(), BOUND: np.full(len(self._lost), self._root.value)}
