"""Compare and rank policies where a target has no penalty of its own, and so comes first.

The default penalty is so large that the reward mostly counts misses, and a difference of rewards is
lost in their noise. So policies are compared on two things in turn, both replica by replica: the
chance of meeting those targets in every epoch, and the reward before penalties.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.statistics.differences import Name, Standing, compare_gaps, rank_policies
from wcmdp.statistics.intervals import UNSEEN_ARMS, Scale

CHANCE = "chance"
UNPENALISED = "unpenalised"  # the reward before penalties
TARGET_COLUMNS = tuple(
    f"{criterion}_{figure}"
    for criterion in (CHANCE, UNPENALISED)
    for figure in ("difference", "difference_low", "difference_high", "p_value")
)
# A replica fails or not, so an unseen jump has the size 1, and no difference is larger.
FAILURES = Scale(bound=1.0, arm_loss=1 / UNSEEN_ARMS, worst_gap=1.0)


def failures(misses: Bools, targets: list[int]) -> Floats:
    """From [replica, epoch, target]: 1 for each replica that ever missed one of these targets."""
    return np.asarray(misses[:, :, targets].any(axis=(1, 2)), dtype=float)


def compare_targets_first(
    failed: Iterable[Mapping[Name, Floats]],
    unpenalised: Iterable[Mapping[Name, Floats]],
    scale: Scale,
    pairs: Iterable[tuple[Name, Name]] | None = None,
) -> list[dict[str, float]]:
    """Return the `TARGET_COLUMNS` of each pair. The arguments are as in `compare_gaps`.

    A difference is that of `policy` less `other`, so it is positive if `policy` is better.
    """
    pairs = None if pairs is None else list(pairs)
    losses = ({name: -rewards for name, rewards in window.items()} for window in unpenalised)
    by_chance = compare_gaps(failed, FAILURES, pairs)
    by_reward = compare_gaps(losses, Scale(bound=0.0, arm_loss=scale.arm_reward), pairs)
    return [
        _as_gain(CHANCE, chance) | _as_gain(UNPENALISED, reward)
        for chance, reward in zip(by_chance, by_reward, strict=True)
    ]


def rank_by_chance(comparisons: Iterable[Mapping[str, Any]]) -> dict[Any, Standing]:
    """Rank policies by their chance alone."""
    return rank_policies(_as_loss(CHANCE, row) for row in comparisons)


def rank_targets_first(comparisons: Iterable[Mapping[str, Any]]) -> dict[Any, Standing]:
    """Rank policies by their chance; and those of equal rank by their reward before penalties.

    Each step is `rank_policies`. To decide pair by pair instead could give a circle.
    """
    rows = list(comparisons)
    by_chance = rank_by_chance(rows)
    tied_rows = defaultdict(list)
    for row in rows:
        rank = by_chance[row["policy"]].rank
        if rank == by_chance[row["other"]].rank:
            tied_rows[rank].append(_as_loss(UNPENALISED, row))
    by_reward: dict[Any, Standing] = {}
    for tied in tied_rows.values():
        by_reward |= rank_policies(tied)

    standings = {}
    for policy, standing in by_chance.items():
        behind = [other for other in by_chance if by_chance[other].rank < standing.rank]
        if policy in by_reward:
            behind += by_reward[policy].behind
        standings[policy] = Standing(rank=1 + len(behind), behind=tuple(behind))
    return standings


def _as_gain(criterion: str, loss: Mapping[str, Any]) -> dict[str, float]:
    return {
        f"{criterion}_difference": 0.0 - loss["difference"],
        f"{criterion}_difference_low": 0.0 - loss["difference_high"],
        f"{criterion}_difference_high": 0.0 - loss["difference_low"],
        f"{criterion}_p_value": loss["p_value"],
    }


def _as_loss(criterion: str, row: Mapping[str, Any]) -> dict[str, Any]:
    loss = {"difference": -row[f"{criterion}_difference"], "p_value": row[f"{criterion}_p_value"]}
    return {"policy": row["policy"], "other": row["other"]} | loss
