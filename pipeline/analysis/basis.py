"""The options that say what a run's rewards, bounds and gaps are of."""

from typing import NamedTuple

from pipeline.rows import Row


class Basis(NamedTuple):
    """Results on different bases are never pooled, paired, or joined by a line."""

    start: str = "rounded"
    long_run: bool = False
    burn_in: int | None = None

    @classmethod
    def of(cls, config: Row) -> "Basis":
        """Read a run's config. That of an earlier release lacks these, and meant the defaults."""
        return cls(**{option: config[option] for option in cls._fields if option in config})

    @property
    def has_theory(self) -> bool:
        """Whether the paper's theorems are for it: a finite horizon, from one start."""
        return self.start == "rounded" and not self.long_run

    def burn_in_epochs(self, horizon: int) -> int:
        """Return how many of the first epochs the summary leaves out."""
        if not self.long_run:
            return 0
        from wcmdp.recorders.long_run import BURN_IN_PART  # it loads Numba, which is slow

        return horizon // BURN_IN_PART if self.burn_in is None else self.burn_in
