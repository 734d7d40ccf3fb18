"""Take a block of replicas through the epochs.

In each epoch the policy sees the counts and returns whole actions; they are checked and paid; then
every arm moves independently. Besides its reward, a replica reports

    gap = Σ_t [ reduced_costs(t) · Y(t) + prices(t) · (budgets − costs · Y(t)) ],

with the root relaxation's duals and Y the actions per arm. This differs from bound − reward by a
martingale, so it has the same mean, and usually far less variance.

With carry, what is left is charged only the fall in its price. A target adds its price for each
unit of slack, and the rest of its penalty for each unit of excess. So no term is ever negative.
"""

import numpy as np

from wcmdp.arm import Arm
from wcmdp.arrays import Floats, Ints, Streams
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import BlockPolicy, Observer
from wcmdp.decisions.unseen import TrueStates
from wcmdp.errors import NotApplicableError
from wcmdp.kernels.simulation.dynamics import accumulate, move, new_moving
from wcmdp.model import replace_unchecked
from wcmdp.model.targets import Caps, past


def play(block: Block, policy: BlockPolicy, kept: Ints | None = None) -> tuple[Floats, Floats]:
    """Each replica's reward and gap. `kept[replica, epoch, state, action]` gets the actions."""
    problem = block.problem
    world = block.world
    model, root, arm = world.model, world.root, world.arm
    running = replace_unchecked(
        model, terminal=None
    )  # that is paid on the states that the arms do reach
    unseen = TrueStates.of(block)
    decider = policy.start(block)
    observer = decider if isinstance(decider, Observer) else None
    if observer and model.n_states != problem.model.n_states:
        raise NotApplicableError(
            "this policy follows single arms, so truth=posterior cannot deal its actions among "
            "hidden types"
        )
    counts = np.tile(world.start, (block.size, 1))
    earned, lost = np.zeros(block.size), np.zeros(block.size)
    onward = np.vstack([root.prices[1:], 0 * root.prices[:1]]) * model.carry
    block.misses = np.zeros((block.size, len(root.plan), len(model.targets)), dtype=bool)
    for step, epoch in enumerate(range(problem.epoch, model.horizon)):
        actions, unused = checked_act(decider, block, epoch, world.shown(counts))
        if kept is not None:
            kept[:, step] = actions
        actions = world.dealt(actions, counts, block.streams)
        accumulate(actions, running.at(epoch).rewards, earned)
        accumulate(actions, root.reduced_costs[step], lost)
        for left, price in zip(unused.T, root.prices[step] - onward[step], strict=True):
            lost += price * left  # not `@`, whose round-off depends on the block's size
        for k, excess in enumerate(excesses(model.caps, epoch, actions, problem.n)):
            fine = model.caps.penalties[epoch, k] * np.maximum(excess, 0.0)
            earned -= fine
            lost += fine - root.target_prices[step, k] * excess
            block.misses[:, step, k] = excess > 0
        if unseen:
            real = excesses(unseen.caps, epoch, unseen.draw(actions), problem.n)
            block.misses[:, step] = real.T > 0
        if epoch + 1 < model.horizon:
            counts, moves = next_counts(arm, epoch, block.streams, actions, observer is not None)
            if observer:
                observer.observe(epoch, moves)
        elif model.terminal is not None:
            counts, _ = next_counts(arm, epoch, block.streams, actions)
            worth = model.discount**model.horizon * model.terminal
            accumulate(counts[:, :, None], worth[:, None], earned)
    return earned / problem.n, lost / problem.n


def excesses(caps: Caps, epoch: int, actions: Ints, n: int) -> Floats:
    """[target, replica], by how much all arms together pass each level; 0 before its start."""
    totals = np.zeros((len(caps.measures), len(actions)))
    for measure, level, total in zip(caps.measures, caps.levels[epoch], totals, strict=True):
        if level < np.inf:
            accumulate(actions, measure, total)
            total[:] = past(total, n * level, n * np.abs(measure).max())
    return totals


def next_counts(
    arm: Arm, epoch: int, streams: Streams, actions: Ints, record: bool = False
) -> tuple[Ints, Ints]:
    """Where the arms land, and with `record` how many took each non-zero of the transitions."""
    starts = arm.starts[arm.layer[epoch]]
    counts = np.zeros(actions.shape[:2], dtype=np.int64)
    moves = np.zeros((len(actions) if record else 0, starts[-1] - starts[0]), dtype=np.int64)
    move(arm, epoch, streams, actions.reshape(len(actions), -1), counts, moves, new_moving(arm))
    return counts, moves
