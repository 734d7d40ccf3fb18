"""Which settings differ between jobs. The configs are plain mappings, as in run.json."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

Settings = Mapping[str, Any]
Source = tuple[str | None, str]  # a key of `instances`, or None for `model`; and its `_target_`


class Name(NamedTuple):
    """What an instance's name is made of."""

    entry: str | None  # its key in `instances`
    title: str
    values: dict[str, Any]  # of the parameters that it shows

    def text(self, *without: str) -> str:
        words = (f"{k}={value_text(v)}" for k, v in self.values.items() if k not in without)
        return " ".join([self.title, *words])


def entries_of(config: Settings) -> dict[str | None, Any]:
    """The settings of each model that a config runs."""
    model = config.get("model")
    return dict(config.get("instances") or {}) if model is None else {None: model}


def source_of(entry: str | None, settings: Settings) -> Source:
    return entry, str(settings.get("_target_"))


def varied_parameters(configs: Iterable[Settings]) -> dict[Source, list[str]]:
    """For each model, the parameters that the jobs set differently."""
    versions = defaultdict(list)
    for config in configs:
        for entry, settings in entries_of(config).items():
            if isinstance(settings, dict):
                versions[source_of(entry, settings)].append(settings)
    return {source: differing(settings) for source, settings in versions.items()}


def differing(versions: list[Any]) -> list[str]:
    keys = sorted({key for settings in versions for key in settings}, key=str)
    return [key for key in keys if len({identity(own.get(key)) for own in versions}) > 1]


def identity(value: Any) -> str:
    """Text that is equal for equal settings."""
    return json.dumps(value, default=repr)


def value_text(value: Any) -> str:
    """A value as an instance's name has it."""
    return "null" if value is None else str(value).replace(", ", ",")
