"""What `wcmdp decide chance=` prints: the chance on the totals given, and the totals it takes."""

import math
from collections.abc import Iterator

import wcmdp
from wcmdp.budgeting.search import replicas_for
from wcmdp.lp.out_of_reach import rounded_up
from wcmdp.statistics import chance_interval

DIGITS = 4  # of a total that was found by simulation


def on_the_chance(orders: wcmdp.Orders, wanted: float) -> str:
    """Give the chance of these orders, by as many replicas as the `wanted` one takes."""
    replicas = replicas_for(wanted)
    chance = orders.chance_always(replicas)
    low, high = chance_interval(round(chance * replicas), replicas)
    return (
        f"On these budgets, the chance of meeting the targets in every epoch ahead is "
        f"{chance:.1%} ({low:.1%} to {high:.1%}, by {replicas:,} replicas)."
    )


def least_totals(model: wcmdp.Model, orders: wcmdp.Orders, chance: float) -> Iterator[str]:
    """Say for each resource how much would give that chance."""
    wanted = f"a chance of {100 * chance:g}%"
    for resource, name in enumerate(model.resources):
        try:
            least = orders.least_total(resource, chance=chance)
        except wcmdp.NotApplicableError as error:  # the orders stand, so this is no failure
            yield f"Of {name!r}, {error}."
            continue
        if least == math.inf:
            yield f"No total of {name!r} was found to give {wanted}."
        else:
            total = f"{float(rounded_up(least, DIGITS)):,.12g}"
            yield f"The least total of {name!r} for {wanted} is {total} an epoch."
