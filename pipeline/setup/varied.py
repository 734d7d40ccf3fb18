"""Which settings differ between jobs. The configs are plain mappings, as in run.json."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

Settings = Mapping[str, Any]
Source = tuple[str | None, str]  # a key of `instances`, or None for `model`; and its `_target_`


class Name(NamedTuple):
    """What an instance's name is made of. run.json stores these fields."""

    entry: str | None  # its key in `instances`
    title: str
    values: dict[str, Any]  # of the parameters that it shows

    def text(self, *without: str) -> str:
        """Return the name, such as "random seed=3", but for the parameters in `without`."""
        words = [self.title]
        for key, value in self.values.items():
            if key not in without:
                words.append(f"{key}={value_text(value)}")
        return " ".join(words)


def entries_of(config: Settings) -> dict[str | None, Any]:
    """Return the settings of each model that a config runs, by its key in `instances`.

    A `model` takes the place of all those, and has the key None.
    """
    if config.get("model") is not None:
        return {None: config["model"]}
    return dict(config.get("instances") or {})


def is_drawn(truth: object) -> bool:
    """Say whether each replica has its own: from a posterior, or a family with `seed: null`."""
    return truth == "posterior" or _lacks_seed(truth)


def _lacks_seed(settings: object) -> bool:
    """Say whether a family has `seed: null`, or takes the model of one that has."""
    if not isinstance(settings, dict) or "_target_" not in settings:
        return False
    return settings.get("seed", 0) is None or any(map(_lacks_seed, settings.values()))


def source_of(entry: str | None, settings: Settings) -> Source:
    """Return what tells a model of one job from the others, whatever its parameters."""
    return entry, str(settings.get("_target_"))


def varied_parameters(configs: Iterable[Settings]) -> dict[Source, list[str]]:
    """Return, for each model, the parameters that the jobs set differently."""
    versions = defaultdict(list)
    for config in configs:
        for entry, settings in entries_of(config).items():
            if isinstance(settings, dict):
                versions[source_of(entry, settings)].append(settings)
    return {source: differing(settings) for source, settings in versions.items()}


def differing(versions: Sequence[Settings]) -> list[str]:
    """Return the sorted keys whose values are not the same in all these settings."""
    all_keys = {key for settings in versions for key in settings}
    differing_keys = []
    for key in sorted(all_keys, key=str):
        values = {identity(settings.get(key)) for settings in versions}
        if len(values) > 1:
            differing_keys.append(key)
    return differing_keys


def identity(value: object) -> str:
    """Return text that is equal for equal settings."""
    return json.dumps(value, default=repr)


def value_text(value: object) -> str:
    """Return a value as an instance's name has it."""
    return "null" if value is None else str(value).replace(", ", ",")
