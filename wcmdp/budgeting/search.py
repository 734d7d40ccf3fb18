"""The least budget at which a policy meets its targets with some chance.

1. From the least budget on average, take steps that double, until one budget passes and one fails.
2. Bisect between the two.

A budget passes if that share of its replicas meets all targets in every epoch. The chance need not
rise with the budget, so this finds the crossing that is nearest to the start, as the steps see it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from wcmdp import checks
from wcmdp.budgeting.trials import Trial
from wcmdp.errors import ModelError, NotApplicableError
from wcmdp.model import Model
from wcmdp.support.stages import stage
from wcmdp.support.warning import warn

# The rarer outcome is expected so often, which gives its chance a standard error of a tenth.
RARE_OUTCOMES = 100
FEWEST_REPLICAS = 1000
RAREST = 0.001  # a rarer outcome would take over 100,000 replicas for each budget
FIRST_REPLICAS = 50  # they then double, for as long as the verdict is in doubt
DOUBT = 1e-3  # the p-value below which the replicas so far settle it

# The chance turns within about 1/√N of the budget. The last bracket is this share of that, across
# which the chance moves by less than its standard error.
RESOLUTION = 0.05
MAX_BISECTIONS = 30  # only an answer that tends to 0 takes so many


class Range(NamedTuple):
    """Where to look for a budget."""

    lowest: float  # that any policy can keep to
    on_average: float  # the least that meets the targets in expectation; it may be infinite
    ample: float  # more could not be spent


def read_chance(value: object) -> float:
    chance = checks.number("chance", value)
    if 1 < chance < 100:
        raise ModelError(f"chance is {chance:g}; for {chance:g}%, write {chance / 100:g}")
    if not RAREST <= chance <= 1 - RAREST:
        raise ModelError(
            f"chance is {chance:g}; a simulation can tell only those from {RAREST} to {1 - RAREST}"
        )
    return chance


def replicas_for(chance: float) -> int:
    """Return how many replicas decide whether a budget gives this chance."""
    return max(FEWEST_REPLICAS, round(RARE_OUTCOMES / min(chance, 1 - chance)))


def ample_budget(model: Model, resource: int) -> float:
    """Return the most per arm that can be spent in an epoch; if exact, that must be spendable."""
    costs = model.costs[..., resource, :, :] * model.allowed
    dearest = float(costs.max())
    if model.exact[resource]:
        return float(costs.min(where=costs > 0, initial=dearest))
    return dearest


def least_with_chance(
    trial_at: Callable[[float], Trial], chance: float, budgets: Range, n: int
) -> float:
    """Return the least budget that passes, or infinity. `n` is the number of arms."""
    judge = _Judge(trial_at, chance)
    low, high = _bracket(judge.passes, budgets, n)
    if high == math.inf:
        judge.explain_that_none_passes(budgets)
        return high
    for _ in range(MAX_BISECTIONS):
        if high - low <= RESOLUTION * high / math.sqrt(n):
            break
        middle = (low + high) / 2
        if judge.passes(middle):
            high = middle
        else:
            low = middle
    if judge.last_failed is not None and judge.last_failed.prefers_to_pay():
        warn(
            "on a little less than this budget the plan would rather pay a target's penalty; "
            "with a higher penalty, less may be enough"
        )
    return high


def _bracket(passes: Callable[[float], bool], budgets: Range, n: int) -> tuple[float, float]:
    """Return a budget that fails and a higher one that passes; or the lowest twice, if it does."""
    ample = max(budgets.ample, budgets.lowest)
    start = float(np.clip(budgets.on_average, budgets.lowest, ample))
    step = (start or ample) / math.sqrt(n)
    low = high = start
    if passes(start):
        while high > budgets.lowest:
            low = max(high - step, budgets.lowest)
            if not passes(low):
                break
            high = low
            step *= 2
        return low, high
    while low < ample:
        high = min(low + step, ample)
        if passes(high):
            return low, high
        low = high
        step *= 2
    return low, math.inf


class _Judge:
    """It tries budgets, and remembers what is needed to explain those that failed."""

    def __init__(self, trial_at: Callable[[float], Trial], chance: float) -> None:
        self._trial_at = trial_at
        self._chance = chance
        self.last_failed: Trial | None = None  # which is also the highest, once one has passed
        self._last_count = (0, 0)  # of its replicas: those that met the targets, and all

    def passes(self, budget: float) -> bool:
        with stage(f"trying {budget:,.6g}"):
            try:
                trial = self._trial_at(budget)
            except NotApplicableError:  # whole arms could not spend an exact budget
                return False
            met, replicas = self._count(trial)
        if met / replicas >= self._chance:
            return True
        self.last_failed = trial
        self._last_count = met, replicas
        return False

    def _count(self, trial: Trial) -> tuple[int, int]:
        """Return how many replicas met the targets, and of how many. Clear cases end early."""
        chance = self._chance
        needed = replicas_for(chance)
        met = done = 0
        while done < needed:
            count = min(max(done, FIRST_REPLICAS), needed - done)
            met += int(trial.met(done, count).sum())
            done += count
            if min(bdtr(met, done, chance), bdtr(done - met, done, 1 - chance)) < DOUBT:
                break
        return met, done

    def explain_that_none_passes(self, budgets: Range) -> None:
        """Raise or warn if the policy is at fault, and not the resource."""
        if self.last_failed is None:
            self._trial_at(budgets.lowest)  # raises the reason why nothing could be tried
        elif self.last_failed.prefers_to_pay():
            raise NotApplicableError(
                f"no budget gives a chance of {self._chance:g}, as the plan would rather pay a "
                "target's penalty than meet it; raise the penalty, or leave it out"
            )
        elif budgets.on_average < math.inf:
            met, replicas = self._last_count
            warn(
                f"no budget that was tried gives this policy a chance of {self._chance:g}: on the "
                f"largest, it met the targets in {met:,} of {replicas:,} replicas; LP-update with "
                "a larger margin may do better"
            )
