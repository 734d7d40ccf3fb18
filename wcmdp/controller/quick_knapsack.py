"""Knapsack rounding without its deep search, for a roster's stand-ins.

Their classes make the costs uneven, which would start that search in every epoch. It would take
most of the time, and hardly move a chance.
"""

from functools import partial
from types import SimpleNamespace

from wcmdp.arrays import Ints
from wcmdp.decisions.block import Block
from wcmdp.decisions.duals import Duals
from wcmdp.decisions.knapsack import search_nearby
from wcmdp.decisions.losses import losses_of
from wcmdp.decisions.policy import Decider
from wcmdp.decisions.rounding import round_steps
from wcmdp.limits import CERTIFICATE
from wcmdp.policies.lp_update import LPUpdate
from wcmdp.policies.updates import full_update


class QuickKnapsack(LPUpdate):
    def _start_on_given_levels(self, block: Block) -> Decider:
        return SimpleNamespace(act=partial(self._act, block))

    def _act(self, block: Block, epoch: int, counts: Ints) -> Ints:
        problem = block.problem
        steps, prices = full_update(block, epoch, counts)
        actions = round_steps("floor", block, epoch, counts, steps, self.node_limit)
        duals = Duals.of(block, epoch, prices)
        first = duals.first_epoch()
        losses = losses_of(block.rules(epoch), problem.model.caps, epoch, duals, first, counts)
        tie = CERTIFICATE * problem.arm.reward_scale[epoch]
        search_nearby(losses, first.rows, counts, problem.n * steps, tie, self.node_limit, actions)
        return actions
