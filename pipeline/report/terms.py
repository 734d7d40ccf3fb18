"""The words for rewards, bounds and gaps: over a finite horizon, and in the long run."""

from collections.abc import Iterable
from typing import NamedTuple

from pipeline.analysis.basis import Basis
from pipeline.analysis.results import Instance


class Terms(NamedTuple):
    per_arm: str
    bound: str
    span: str  # the epochs that a figure is of
    whole_span: str  # the same, straight after a noun
    for_long: str  # after "no policy can pass"

    @property
    def gap_label(self) -> str:
        return f"Gap {self.per_arm}"

    @property
    def reward_label(self) -> str:
        return f"Reward {self.per_arm}"


FINITE = Terms(
    per_arm="per arm",
    bound="LP bound",
    span="summed over the horizon",
    whole_span="over the whole horizon",
    for_long="",
)
LONG_RUN = Terms(
    per_arm="per arm and epoch",
    bound="stationary bound",
    span="averaged over the epochs after the burn-in",
    whole_span="per epoch after the burn-in",
    for_long=" for long",
)
SOME_LONG_RUNS = (
    " Where long_run=true, all is per epoch after the burn-in, and the bound is the stationary one."
)


def terms_of(basis: Basis) -> Terms:
    return LONG_RUN if basis.long_run else FINITE


def worded(template: str, instances: Iterable[Instance], in_long_run: str = "") -> str:
    """Fill in the fields of `Terms` in a paragraph, so that it is true of all these instances.

    The sentences `in_long_run` are added if any of them is a long run.
    """
    are_long = {instance.basis.long_run for instance in instances}
    if are_long == {True}:
        return template.format(**LONG_RUN._asdict()) + in_long_run
    paragraph = template.format(**FINITE._asdict())
    return paragraph + SOME_LONG_RUNS + in_long_run if True in are_long else paragraph
