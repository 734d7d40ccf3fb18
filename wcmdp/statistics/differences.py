"""Which of two policies is better, by how much, and the ranking that follows.

Replica i of every policy draws from the same stream, so the gaps are subtracted replica by replica.
The differences are often zero but for rare jumps, and get the interval of intervals.py, with room
for unseen jumps on both sides. The p-value is the level at which that interval would end at zero.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtr

from wcmdp.arrays import Floats
from wcmdp.errors import ModelError
from wcmdp.statistics.intervals import TAIL, Scale, allowed_jump, distance_to_end
from wcmdp.statistics.moments import Moments

Name = TypeVar("Name", str, int)  # of a policy


class Standing(NamedTuple):
    rank: int  # 1, plus the number of policies that are shown to be better
    behind: tuple[Any, ...]  # those policies


@dataclass
class _PairedSample:
    """What has been seen so far of the gaps of a policy and another, on the same replicas."""

    differences: Moments = field(default_factory=Moments)
    largest_gap: float = 0.0
    largest_other_gap: float = 0.0
    # The differences themselves, only where each replica has a true model of its own.
    by_replica: list[Floats] = field(default_factory=list)

    def add(self, gaps: Floats, other_gaps: Floats, keep_replicas: bool) -> None:
        differences = gaps - other_gaps
        self.differences += Moments.of(differences)
        self.largest_gap = max(self.largest_gap, float(gaps.max()))
        self.largest_other_gap = max(self.largest_other_gap, float(other_gaps.max()))
        if keep_replicas:
            self.by_replica.append(differences)


def compare_gaps(
    windows: Iterable[Mapping[Name, Floats]],
    scale: Scale,
    pairs: Iterable[tuple[Name, Name]] | None = None,
) -> list[dict[str, Any]]:
    """Return a row for each of `pairs` of policies, by default all, on the replicas that both have.

    A window maps each policy to its gaps from one replica on, which may end early. Only one window
    is held at a time, and the rows do not depend on how the replicas are cut into windows.
    """
    samples: dict[tuple[Name, Name], _PairedSample] = defaultdict(_PairedSample)
    wanted_pairs = None if pairs is None else list(pairs)
    truths_differ = math.isnan(scale.bound)
    for gaps in windows:
        window_pairs = combinations(sorted(gaps), 2) if wanted_pairs is None else wanted_pairs
        for policy, other in window_pairs:
            shared = min(len(gaps[policy]), len(gaps[other]))
            if shared:
                sample = samples[policy, other]
                sample.add(gaps[policy][:shared], gaps[other][:shared], truths_differ)
    return [
        {"policy": policy, "other": other} | _estimate(sample, scale)
        for (policy, other), sample in samples.items()
    ]


def rank_policies(comparisons: Iterable[Mapping[str, Any]]) -> dict[Any, Standing]:
    """Rank policies by their paired differences.

    By Holm's method, the chance that any policy is wrongly put behind another is at most 5%.

    Args:
        comparisons: the rows of one instance and N, each with `policy`, `other`, `difference` and
            `p_value`.

    Returns:
        For each policy, the best first: its `rank`, and the policies that it is `behind`.

    Raises:
        ModelError: a pair of policies has several rows.
    """
    rows = sorted(comparisons, key=lambda row: row["p_value"])
    pairs = {frozenset((row["policy"], row["other"])) for row in rows}
    repeats_a_name = any(row["policy"] == row["other"] for row in rows)
    if len(pairs) < len(rows) or repeats_a_name:
        raise ModelError(
            "comparisons repeats a pair or a name; give the rows of one instance and N, "
            "with a name of its own for each policy"
        )

    behind: dict[Any, list[Any]] = {}
    for row in rows:
        behind[row["policy"]] = []
        behind[row["other"]] = []
    for rejected, row in enumerate(rows):
        hypotheses_left = len(rows) - rejected
        if row["p_value"] * hypotheses_left > 2 * TAIL:
            break
        if row["difference"] > 0:  # the policy has the larger gap
            behind[row["policy"]].append(row["other"])
        else:
            behind[row["other"]].append(row["policy"])

    standings = {}
    for policy in sorted(behind, key=lambda policy: (len(behind[policy]), str(policy))):
        better = tuple(sorted(behind[policy], key=str))
        standings[policy] = Standing(rank=1 + len(better), behind=better)
    return standings


def spread(differences: list[Floats]) -> list[float | None]:
    """Return a 95% prediction interval for one more replica's difference, from these blocks.

    Its ends are None if there are too few replicas to have one in each tail.
    """
    replicas = sum(len(block) for block in differences)
    if replicas < 1 / TAIL:
        return [None, None]
    ends = np.quantile(np.concatenate(differences), [TAIL, 1 - TAIL], method="weibull")
    return list(ends.tolist())


def _estimate(sample: _PairedSample, scale: Scale) -> dict[str, float | None]:
    """Return the numbers in a pair's row."""
    differences = sample.differences
    count = differences.count
    mean = differences.mean
    low = -math.inf
    high = math.inf
    p_value = 1.0
    if count > 1:
        jump = differences.jump
        jump_up = allowed_jump(differences, scale.arm_loss, jump, sample.largest_gap)
        jump_down = allowed_jump(differences, scale.arm_loss, -jump, sample.largest_other_gap)
        low = mean - distance_to_end(count, jump_down, differences.se)
        high = mean + distance_to_end(count, jump_up, differences.se)
        if mean != 0:
            p_value = _p_value(differences, jump_down if mean > 0 else jump_up)
    spread_low, spread_high = spread(sample.by_replica)
    return {
        "replicas": count,
        "difference": mean,
        "difference_low": max(low, min(-scale.worst_gap, mean)),
        "difference_high": min(high, max(scale.worst_gap, mean)),
        "difference_se": differences.se if count > 1 else None,
        "p_value": p_value,
        "spread_low": spread_low,
        "spread_high": spread_high,
    }


def _p_value(differences: Moments, jump_towards_zero: float) -> float:
    """Return the two-sided p-value of a t-test, with the variance that a true mean of 0 implies."""
    distance = abs(differences.mean)
    se_of_jumps = math.sqrt(jump_towards_zero / differences.count) * math.sqrt(distance)
    t = distance / math.hypot(differences.se, se_of_jumps)
    return 2 * float(stdtr(differences.count - 1, -t))
