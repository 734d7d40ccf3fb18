"""Take a block of replicas through the epochs.

In each epoch the policy sees a population and returns whole actions. They are checked against the
budgets, the environment takes them and moves the arms, and the recorders keep what they need.
"""

from collections.abc import Sequence

from wcmdp.arrays import Floats
from wcmdp.decisions.block import Block
from wcmdp.decisions.feasibility import checked_act
from wcmdp.decisions.policy import BlockPolicy, Observer
from wcmdp.environments.interface import Environment, Step
from wcmdp.environments.model import ModelEnvironment
from wcmdp.environments.unseen_states import with_unseen_states
from wcmdp.recorders.gap import Gap
from wcmdp.recorders.interface import Listener


def play(
    block: Block, policy: BlockPolicy, environment: Environment, recorders: Sequence[Listener]
) -> None:
    decider = policy.start(block)
    if isinstance(decider, Observer):
        environment.count_moves()
        recorders = [*recorders, _MovesTo(decider)]

    for epoch in block.problem.epochs:
        decision = checked_act(decider, block, epoch, environment.observed())
        step = environment.step(epoch, decision)
        for recorder in recorders:
            recorder.add(step)


def gaps_on_model(block: Block, policy: BlockPolicy) -> Floats:
    """Each replica's gap where the planned model is true, for a policy that tries itself out."""
    gap = Gap(block)
    play(block, policy, with_unseen_states(ModelEnvironment(block, block.problem)), [gap])
    return gap.per_arm()


class _MovesTo:
    """Hands each epoch's moves to a decider that follows single arms."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def add(self, step: Step) -> None:
        if step.moves is not None:
            self._observer.observe(step.epoch, step.moves)
