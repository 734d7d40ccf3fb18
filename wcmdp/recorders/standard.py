"""What a simulation measures: the recorders that all have, and those that are asked for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

from wcmdp import checks
from wcmdp.errors import ModelError
from wcmdp.lp.problem import Problem
from wcmdp.recorders.accounts import Accounts, FiniteHorizon
from wcmdp.recorders.actions import Actions, check_record_size
from wcmdp.recorders.curves import Curves, check_curves_size
from wcmdp.recorders.effort import Effort
from wcmdp.recorders.gap import Gap
from wcmdp.recorders.interface import RecorderFactory
from wcmdp.recorders.long_run import LongRun
from wcmdp.recorders.metrics import Metric, Metrics, check_metrics
from wcmdp.recorders.misses import Misses
from wcmdp.recorders.reward import Reward


@dataclass(frozen=True)
class Measures:
    """The arguments of `simulate` that have these names, checked."""

    record: bool = False
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    curves: bool = False
    long_run: bool = False
    burn_in: int | None = None

    def __post_init__(self) -> None:
        for flag in ("record", "curves", "long_run"):
            checks.one_of(flag, getattr(self, flag), (False, True))
        check_metrics(self.metrics)
        if self.burn_in is not None and not self.long_run:
            raise ModelError("burn_in is for the long run, so set long_run too")

    def check_size(self, problem: Problem, replicas: int) -> None:
        if self.record:
            check_record_size(problem, replicas)
        if self.curves:
            check_curves_size(problem, replicas)

    def accounts(self, truth: Problem) -> Accounts:
        return LongRun(truth, self.burn_in) if self.long_run else FiniteHorizon(truth)

    def recorders(self) -> list[RecorderFactory]:
        recorders: list[RecorderFactory] = []
        if self.curves:
            recorders.append(partial(Curves, accounts=self.accounts))
        else:
            recorders.append(partial(Reward, accounts=self.accounts))
            recorders.append(partial(Gap, accounts=self.accounts))
        recorders.append(Misses)
        if self.record:
            recorders.append(Actions)
        if self.metrics:
            recorders.append(partial(Metrics, metrics=self.metrics))
        return [*recorders, Effort]  # the last to start, so that its clock leaves out the set-up
