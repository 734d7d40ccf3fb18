"""What a diagnosis says of a model's targets."""

import math
from collections.abc import Iterator

from wcmdp.lp.out_of_reach import cannot_be_met, misses, rounded_up
from wcmdp.lp.relaxation import Relaxation
from wcmdp.lp.targets import can_be_met
from wcmdp.model import Model


def on_targets(
    model: Model, root: Relaxation, least: tuple[float, ...], chosen: list[str], solver: str
) -> Iterator[str]:
    """`chosen` names the targets that were given no penalty."""
    for name, target in model.targets.items():
        why = "; none was given, and this one puts the target before the reward" * (name in chosen)
        yield f"Each unit past the target {name!r} costs a penalty of {target.penalty:g}{why}."
    if not model.targets:
        return
    if not root.excess.any():
        yield "The plan meets every target."
    elif can_be_met(model, solver):
        yield (
            f"The plan misses {misses(model, root)}. Another could meet the targets, but this one "
            "would rather pay; give a higher penalty."
        )
    else:
        yield f"Warning: {cannot_be_met(model, root, least)}."
        return
    for name, budget in zip(model.resources, least, strict=True):
        if budget < math.inf:
            yield (
                f"The least budget of resource {name!r} that meets the targets is "
                f"{rounded_up(budget)} per arm, in every epoch."
            )
    yield (
        "A plan meets a target on average, so real arms may often miss it. A simulation gives the "
        "chance, and lookahead keeps a margin."
    )
