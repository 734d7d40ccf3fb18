"""From the config's `policy` to policies that can be sent to a worker."""

import pickle
from dataclasses import dataclass
from typing import Any

import wcmdp
from pipeline.errors import UsageError, describe
from pipeline.setup.config import Config
from pipeline.setup.instances import call, find_target
from pipeline.setup.named_files import NamedFile, named_files
from pipeline.setup.varied import identity


@dataclass(frozen=True)
class BuiltPolicy:
    name: str
    settings: dict[str, Any]
    policy: wcmdp.Policy
    files: list[NamedFile]  # that its settings name


class PolicyBuilder:
    """Builds a policy once for each of its settings, which may follow the grid or N."""

    def __init__(self, out: str | None) -> None:
        self._out = out
        self._built: dict[str, BuiltPolicy] = {}

    def policies_of(self, config: Config) -> list[BuiltPolicy]:
        """Return the config's policies, sorted by name."""
        policies = []
        for name, settings in _settings_by_name(config):
            key = identity([name, settings])
            if key not in self._built:
                policy = _build(name, settings)
                files = named_files(settings, self._out)
                self._built[key] = BuiltPolicy(name, settings, policy, files)
            policies.append(self._built[key])
        return policies


def build_policies(config: Config) -> dict[str, wcmdp.Policy]:
    """Return the config's policies, sorted by name."""
    return {name: _build(name, settings) for name, settings in _settings_by_name(config)}


def _settings_by_name(config: Config) -> list[tuple[str, Any]]:
    if "_target_" in config.policy:
        raise UsageError(
            "a policy's YAML must put its settings under its name: `name: {_target_: …}`"
        )
    return sorted(config.policy.items())


def _build(name: str, settings: Any) -> wcmdp.Policy:
    where = f"policy.{name}"
    policy: wcmdp.Policy = call(where, find_target(where, settings), settings)
    try:
        pickle.dumps(policy)
    except Exception as error:
        raise UsageError(f"{where} cannot be sent to a worker: {describe(error)}") from None
    return policy
