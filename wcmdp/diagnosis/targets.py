"""What a diagnosis says of a model's targets."""

import math
from collections.abc import Iterator

from wcmdp.lp.out_of_reach import describe_misses, describe_out_of_reach, rounded_up
from wcmdp.lp.relaxation import Relaxation
from wcmdp.lp.targets import can_be_met
from wcmdp.model import Model


def on_targets(
    model: Model,
    root: Relaxation,
    least_budgets: tuple[float, ...],
    with_default_penalty: list[str],
    solver: str,
) -> Iterator[str]:
    """Yield sentences on each target's penalty, on the plan's misses, and on the least budgets."""
    for name, target in model.targets.items():
        sentence = f"Each unit past the target {name!r} costs a penalty of {target.penalty:g}"
        if name in with_default_penalty:
            sentence += "; none was given, and this one puts the target before the reward"
        yield f"{sentence}."
    if not root.excess.any():
        yield "The plan meets every target."
    elif can_be_met(model, solver):
        yield (
            f"The plan misses {describe_misses(model, root)}. Another could meet the targets, "
            "but this one would rather pay; give a higher penalty."
        )
    else:
        yield f"Warning: {describe_out_of_reach(model, root, least_budgets)}."
        return
    for name, budget in zip(model.resources, least_budgets, strict=True):
        if budget < math.inf:
            yield (
                f"The least budget of resource {name!r} that meets the targets is "
                f"{rounded_up(budget)} per arm, in every epoch."
            )
    yield (
        "A plan meets a target on average, so real arms may often miss it. A simulation gives the "
        "chance, and lookahead keeps a margin."
    )
