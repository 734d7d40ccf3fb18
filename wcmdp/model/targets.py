"""Targets: a cap or a floor on the arms' mean of a measure.

Chance can break a target, so it is soft. With Y the actions per arm, a cap takes

    penalty · max(measure · Y − level, 0)

from the reward of each epoch from its start on. A floor is a cap on minus the measure.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wcmdp.arrays import Bools, Floats
from wcmdp.limits import CHECKED

SIDES = ("at_most", "at_least")
KEYS = ("measure", *SIDES, "start", "penalty")
Level = float | Floats  # one for all epochs, or [epoch]


@dataclass(frozen=True, eq=False)
class Target(Mapping[str, Any]):
    """A checked target. It also reads as the dict that `Model` takes, of the terms that are set."""

    measure: Floats  # [state, action]
    at_most: Level | None = None
    at_least: Level | None = None
    start: int = 0
    penalty: float | None = None

    def __post_init__(self) -> None:
        for term in (self.measure, self.level):
            if isinstance(term, np.ndarray):
                term.flags.writeable = False

    def __reduce__(self) -> tuple[type["Target"], tuple[object, ...]]:
        """Build a copy anew, so that its arrays are read-only too."""
        return Target, tuple(getattr(self, key) for key in KEYS)

    @property
    def side(self) -> str:
        """The name of the term that holds its level."""
        return "at_least" if self.at_most is None else "at_most"

    @property
    def level(self) -> Level:
        level: Level = getattr(self, self.side)
        return level

    @property
    def by_action(self) -> bool:
        """Whether an epoch's own actions can change its measure."""
        return bool((self.measure != self.measure[:, :1]).any())

    def at_level(self, level: Level) -> "Target":
        if self.side == "at_most":
            return replace(self, at_most=level)
        return replace(self, at_least=level)

    def __iter__(self) -> Iterator[str]:
        return (key for key in KEYS if key in self)

    def __len__(self) -> int:
        return sum(key in self for key in KEYS)

    def __contains__(self, key: object) -> bool:
        return key in KEYS and getattr(self, str(key)) is not None

    def __getitem__(self, key: str) -> Any:
        """A term that is not set reads as None, which is also how `Model` takes it."""
        if key not in KEYS:
            raise KeyError(key)
        return getattr(self, key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


Targets = Mapping[str, Target]


class Caps(NamedTuple):
    """All of a model's targets, as caps."""

    signs: Floats  # [target], −1 for a floor
    measures: Floats  # [target, state, action]
    levels: Floats  # [epoch, target]; infinite before its start
    penalties: Floats  # [epoch, target], discounted to epoch 0; NaN if it has none yet
    by_action: Bools  # [target]

    def in_force(self, epochs: int | slice) -> Bools:
        """[..., target], whether each has started."""
        return np.asarray(self.levels[epochs] < np.inf)


def as_caps(targets: Targets, pairs: tuple[int, int], horizon: int, discount: float) -> Caps:
    """`pairs` is the number of states and of actions."""
    signs = np.empty(len(targets))
    measures = np.empty((len(targets), *pairs))
    levels = np.empty((horizon, len(targets)))
    penalties = np.empty((horizon, len(targets)))
    for k, target in enumerate(targets.values()):
        epochs = np.arange(horizon)
        signs[k] = 1.0 if target.side == "at_most" else -1.0
        measures[k] = signs[k] * target.measure
        levels[:, k] = np.where(epochs >= target.start, signs[k] * target.level, np.inf)
        penalties[:, k] = discount**epochs * (np.nan if target.penalty is None else target.penalty)
    by_action = np.array([target.by_action for target in targets.values()], dtype=bool)
    return Caps(signs, measures, levels, penalties, by_action)


def past(totals: Floats, limits: Floats | float, largest: Floats | float) -> Floats:
    """Totals less limits; but 0 within round-off, so that 29 of 100 arms meet a level of 0.29.

    `largest` is the most that a total could be, which sets the size of its round-off.
    """
    excess = totals - limits
    return np.where(np.abs(excess) <= CHECKED * largest, 0.0, excess)


def remeasured(targets: Targets, change: Callable[[Floats], Floats]) -> dict[str, Target]:
    """The same targets, each with `change(measure)`."""
    return {name: replace(old, measure=change(old.measure)) for name, old in targets.items()}
