"""One model of a job at one point of its grid, and the job's config as it is there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pipeline.setup.config import Config, Job
from pipeline.setup.interpolations import FOR_EACH_SIZE, SIZE_OPTIONS, Keys, with_value
from pipeline.setup.sizes import sizes_of
from pipeline.setup.varied import entries_of

DESCRIBED_ARMS = 100  # where the model depends on N, that of about so many arms is diagnosed


@dataclass(frozen=True)
class Point:
    job: Job
    entry: str | None  # the model's key in `instances`, or None for `model`
    values: dict[str, Any]  # of the grid's parameters

    @cached_property
    def depends_on_n(self) -> bool:
        """Whether the model, its truth or a policy's settings change with N."""
        if self.interpolates_n:
            return True
        config = self._config
        return _is_per_arm(self.settings_in(config)) or _is_per_arm(config.truth)

    @cached_property
    def interpolates_n(self) -> bool:
        """Whether any of those interpolates one N out of several."""
        interpolations = self.job.interpolations
        return bool(interpolations and interpolations.follow_n(self._own_options, self.values))

    @property
    def described_n(self) -> int | None:
        """The N whose model stands for them all, in the diagnosis and in instances.parquet."""
        if not self.depends_on_n:
            return None
        if not self.interpolates_n:
            config = self._config
            fits_any_n = config.truth is None or _is_per_arm(config.truth)
            if fits_any_n and _is_per_arm(self.settings_in(config)):
                return DESCRIBED_ARMS
        # A family need not take any other N than the run's.
        return min(self.sizes, key=lambda n: abs(n - DESCRIBED_ARMS))

    @property
    def sizes(self) -> list[int]:
        """The N at which it runs, in rising order."""
        config = self._with_followers([(option,) for option in SIZE_OPTIONS], n=None)
        return sizes_of(config, self.entry)

    def config_at(self, n: int | None) -> Config:
        """Return the config with this point's interpolations, at one N if it depends on that."""
        if n is None:
            return self._config
        config = self._with_followers(self._own_options, n)
        return replace(config, truth=at_size(config.truth, n))

    def settings_in(self, config: Config) -> Any:
        """Return the model's `_target_` and parameters, with the grid's values."""
        settings = entries_of(vars(config))[self.entry]
        return settings | self.values if isinstance(settings, dict) else settings

    @property
    def _own_options(self) -> list[Keys]:
        """The parts of the config that are this model's, and that can change with N."""
        model = ("model",) if self.entry is None else ("instances", self.entry)
        return [model, *((option,) for option in FOR_EACH_SIZE)]

    @cached_property
    def _config(self) -> Config:
        """The config here, unless it interpolates N."""
        return self._with_followers(self._own_options, n=None)

    def _with_followers(self, options: list[Keys], n: int | None) -> Config:
        config = self.job.config
        if self.job.interpolations:
            for keys, value in self.job.interpolations.values(options, self.values, n).items():
                changed = with_value(getattr(config, keys[0]), keys[1:], value)
                config = replace(config, **{keys[0]: changed})
        return config


def at_size(settings: Any, n: int | None) -> Any:
    """Return a family's settings at N. For `heterogeneous`, types=null is short for types=${n}."""
    return settings | {"types": n} if _is_per_arm(settings) else settings


def _is_per_arm(settings: object) -> bool:
    shorthand = {"_target_": "wcmdp.families.heterogeneous", "types": None}
    return isinstance(settings, dict) and shorthand.items() <= settings.items()
