"""What the arms really do, whatever the policy plans on.

An `Environment` holds a block's arms for one pass through the epochs. A `World` is the meaning of
the argument `truth=`: it holds settings only, and starts an environment for each block.
"""

from collections.abc import Callable

from wcmdp import checks
from wcmdp.environments.drawn_truth import DrawnTruth
from wcmdp.environments.other_truth import OtherTruth
from wcmdp.environments.posterior_truth import PosteriorTruth
from wcmdp.environments.world import World
from wcmdp.errors import ModelError
from wcmdp.model import Model

Truth = Model | Callable[[int], Model] | str | World | None


def world_of(truth: Truth) -> World:
    """The meaning of an argument `truth=`."""
    if truth is None:
        return World()
    if isinstance(truth, World):
        return truth
    if isinstance(truth, Model):
        return OtherTruth(truth)
    if isinstance(truth, str):
        checks.one_of("truth", truth, ("posterior",))
        return PosteriorTruth()
    if callable(truth):
        return DrawnTruth(truth)
    raise ModelError(
        f"truth is {truth!r:.60}; expected a Model, a function of a seed, or 'posterior'"
    )
