"""The interpolations that have no one value in a job: those that read a gridded parameter, or N.

Hydra resolves a config once. These are resolved again for each point of the grid, and each N. They
are found by what they read, so chains, resolvers and nested keys need no rules of their own.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any, cast
from unittest import mock

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from pipeline.errors import UsageError
from pipeline.setup.hints import reword
from pipeline.setup.varied import Settings

Keys = tuple[Any, ...]  # the path to a value, as in ("truth", "seed")

# Like the model, these can differ by grid point and by N.
FOR_EACH_SIZE = ("truth", "policy", "metrics")
SIZE_OPTIONS = ("n", "n_by_instance")  # these by grid point; a run has one value of any other
_SETTINGS = ("model", "instances", *FOR_EACH_SIZE)
_PROBE = "wcmdp_probe"  # a resolver that notes when it is read


class Interpolations:
    """A job's unresolved config. Its *followers* are the interpolations that read the grid or N.

    `options` are the keys that a run reads. Any other is a variable that the user has added.
    """

    def __init__(self, composed: DictConfig, options: Collection[str]) -> None:
        self._written = cast(dict[str, Any], OmegaConf.to_container(composed))
        self._hydra_config = HydraConfig.instance().cfg  # for ${hydra:…}, after Hydra has ended
        self._options = options
        self._followers: list[Keys] = []
        if paths := list(_interpolated_paths(self._written)):
            self._config = OmegaConf.create(self._written)
            entries = [("instances", entry) for entry in composed.instances]
            self._models: list[Keys] = entries if self._written["model"] is None else [("model",)]
            self._find_followers(paths, grid_keys=list(composed.grid))

    @property
    def variables(self) -> dict[str, Any]:
        """The user's own keys, if a follower may need them to be understood."""
        if not self._followers:
            return {}
        return {key: value for key, value in self._written.items() if key not in self._options}

    def leave_as_text(self, composed: DictConfig) -> None:
        """Keep Hydra from resolving the followers, so that the job's config has them as written."""
        for path in self._followers:
            with suppress(OmegaConfBaseException):
                is_a_group = isinstance(_get(composed, path), DictConfig)  # as in truth=${model}
                if is_a_group or path[0] not in self._options:
                    continue
            _set(composed, path, _get(self._written, path).replace("${", r"\${"))

    def are_in(self, part: Keys) -> bool:
        """Say whether this part of the config has a follower."""
        return bool(self._followers_in([part]))

    def follow_n(self, parts: list[Keys], point: Settings) -> bool:
        """Say whether these parts of the config take one N out of several, at a grid's point."""
        paths = self._followers_in(parts)
        if not paths:
            return False
        self._move_to(point)
        return bool(self._readers_of_n(paths))

    def values(self, parts: list[Keys], point: Settings, n: int | None) -> dict[Keys, Any]:
        """Resolve the followers in these parts at a point of the grid, and at one N if given."""
        paths = self._followers_in(parts)
        if not paths:
            return {}
        self._move_to(point)
        readers_of_n = [] if n is None else self._readers_of_n(paths)
        try:
            values = {path: self._resolve(path) for path in paths if path not in readers_of_n}
            if readers_of_n:
                self._config.n = n
            return values | {path: self._resolve(path) for path in readers_of_n}
        except OmegaConfBaseException as error:
            where = point if n is None else {**point, "n": n}
            words = ", ".join(f"{key}={value}" for key, value in where.items())
            raise UsageError(f"at {words}: {reword(error)}") from None

    def _followers_in(self, parts: list[Keys]) -> list[Keys]:
        def overlap(path: Keys, part: Keys) -> bool:
            return path[: len(part)] == part[: len(path)]

        return [path for path in self._followers if any(overlap(path, part) for part in parts)]

    def _find_followers(self, paths: list[Keys], grid_keys: list[str]) -> None:
        gridded = {(*model, key) for model in self._models for key in grid_keys}
        paths = [path for path in paths if not {path[:2], path[:3]} & gridded]

        of_grid: set[Keys] = set()
        for key in grid_keys:
            self._move_to({key: f"${{{_PROBE}:}}"})
            for path in self._readers_of_probe(paths):
                self._check_can_follow(path, key)
                of_grid.add(path)
            self._move_to({key: None})
        may_take_n = [p for p in paths if p[0] in _SETTINGS or p[0] not in self._options]
        of_n = self._readers_of_n(may_take_n)
        self._followers = [path for path in paths if path in of_grid or path in of_n]

    def _check_can_follow(self, path: Keys, key: str) -> None:
        if path[0] in self._options and path[0] not in (*_SETTINGS, *SIZE_OPTIONS):
            name = ".".join(map(str, path))
            raise UsageError(
                f"{name} is {_get(self._written, path)}, which depends on grid.{key}, but "
                f"{path[0]} cannot vary over a grid; give it a value of its own, or sweep {key} "
                "with -m"
            )

    def _readers_of_n(self, paths: list[Keys]) -> list[Keys]:
        """Return those that take one N out of several. One such as ${n[0]} takes the list."""
        if not paths or self._has_one_size():
            return []
        self._config.n = f"${{{_PROBE}:}}"
        readers = self._readers_of_probe(paths)
        self._config.n = 1
        failing_on_one = [path for path in readers if not self._resolves(path)]
        self._config.n = self._written["n"]
        return [path for path in readers if path not in failing_on_one or not self._resolves(path)]

    def _has_one_size(self) -> bool:
        with suppress(OmegaConfBaseException):
            return isinstance(self._resolve(("n",)), int | float)
        return False

    def _readers_of_probe(self, paths: list[Keys]) -> list[Keys]:
        readings: list[None] = []
        OmegaConf.register_new_resolver(_PROBE, lambda: readings.append(None), replace=True)
        readers = []
        for path in paths:
            readings.clear()
            self._resolves(path)
            if readings:
                readers.append(path)
        return readers

    def _move_to(self, point: Settings) -> None:
        """Set these parameters in every model, and `n` as it was written."""
        self._config.n = self._written["n"]
        for model in self._models:
            settings = _get(self._config, model)
            if isinstance(settings, DictConfig):  # any other is refused when it is built
                for key, value in point.items():
                    settings[key] = value

    def _resolves(self, path: Keys) -> bool:
        try:
            self._resolve(path)
        except OmegaConfBaseException:
            return False
        return True

    def _resolve(self, path: Keys) -> Any:
        OmegaConf.clear_cache(self._config)  # a resolver's cache goes by its arguments' text
        with mock.patch.object(HydraConfig.instance(), "cfg", self._hydra_config):
            value = _get(self._config, path)
            if OmegaConf.is_config(value):
                return OmegaConf.to_container(value, resolve=True)
        return value


def with_value(settings: Any, path: Keys, value: object) -> Any:
    """Return a copy of nested dicts and lists, with another value at the path."""
    if not path:
        return value
    changed = settings.copy()
    changed[path[0]] = with_value(settings[path[0]], path[1:], value)
    return changed


def _interpolated_paths(value: object, path: Keys = ()) -> Iterator[Keys]:
    if isinstance(value, str) and "${" in value:
        yield path
    elif isinstance(value, Mapping | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _interpolated_paths(item, (*path, key))


def _get(settings: Any, path: Keys) -> Any:
    for key in path:
        settings = settings[key]
    return settings


def _set(settings: Any, path: Keys, value: object) -> None:
    _get(settings, path[:-1])[path[-1]] = value
