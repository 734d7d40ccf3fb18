"""Step in between Hydra's composing of a config and its acting on it.

Hydra would create `hydra.run.dir` as a local folder before any check, and hand a sweep to a
launcher. No public hook comes early enough, hence this patch of private API, and the bound on
Hydra's version in pyproject.toml.
"""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, cast
from unittest import mock

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.conf import HydraConf
from hydra.errors import ConfigCompositionException
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf, open_dict

from pipeline.errors import UsageError
from pipeline.setup.arguments import key_of
from pipeline.setup.hints import NO_LAUNCHER, correction

SCRATCH = "${scratch:}"  # a temporary folder, which `compose_jobs` provides
DEFAULT_SUBDIR = "${hydra.job.num}"  # Hydra's own
_UNKNOWN_KEY = re.compile(r"Could not override '(.*)'\.\nTo append")
_NOW = re.compile(r"\$\{now:(.*?)\}")


@contextmanager
def patched_loading(arguments: list[str]) -> Iterator[None]:
    """Check and adjust each config that Hydra loads during a `with` statement.

    `arguments` are the command line as it was typed, whose words a suggestion should repeat.
    """
    hydras_load = ConfigLoaderImpl.load_configuration
    now = datetime.now()  # one reading of the clock, so that all the jobs of a sweep agree

    def load(
        loader: ConfigLoaderImpl,
        config_name: str,
        overrides: list[str],
        run_mode: RunMode,
        **options: bool,
    ) -> DictConfig:
        if any(key_of(override) == "hydra/launcher" for override in overrides):
            raise UsageError(NO_LAUNCHER)
        try:
            config = hydras_load(loader, config_name, overrides, run_mode, **options)
        except ConfigCompositionException as error:
            match = _UNKNOWN_KEY.match(str(error))
            if not match:
                raise
            key = match[1]
            other_overrides = [override for override in overrides if key_of(override) != key]
            without_it = load(loader, config_name, other_overrides, run_mode, **options)
            if in_full := _for_each_policy(key, overrides, without_it):
                return load(loader, config_name, in_full, run_mode, **options)
            raise _unknown_option(key, [*arguments, *overrides], without_it) from None
        launcher = config.hydra.launcher.get("_target_", "")
        if run_mode == RunMode.MULTIRUN and not launcher.endswith(".BasicLauncher"):
            raise UsageError(NO_LAUNCHER)
        _refuse_job_hooks(config.hydra)
        _divert(config.hydra.run, "dir", SCRATCH, now)
        _divert(config.hydra.sweep, "dir", SCRATCH, now)
        _divert(config.hydra.sweep, "subdir", DEFAULT_SUBDIR, now)
        return config

    with mock.patch.object(ConfigLoaderImpl, "load_configuration", load):
        yield


def requested_folder(hydra_config: HydraConf, swept: bool) -> str | None:
    """Return the `hydra.sweep.dir` or `hydra.run.dir` that the user set, if any."""
    settings = cast(DictConfig, hydra_config.sweep if swept else hydra_config.run)
    if swept and "asked_subdir" in settings:
        warnings.warn(
            "hydra.sweep.subdir is not used: jobs are named after their swept values", stacklevel=1
        )
    folder = settings.get("asked_dir")
    return None if folder is None else str(folder)


def _refuse_job_hooks(hydra_config: DictConfig) -> None:
    """Refuse what Hydra would do around a job. Its job only reads the options, and then ends."""
    if callbacks := list(hydra_config.callbacks or ()):
        raise UsageError(
            f"hydra.callbacks.{callbacks[0]} would be told that a job has ended before anything is "
            f"simulated. Remove it, as with '~hydra.callbacks.{callbacks[0]}', and go by the exit "
            "status or by the status in run.json"
        )
    for name, value in _unresolved(hydra_config.job)["env_set"].items():
        if os.environ.get(name) != str(value):
            raise UsageError(
                f"hydra.job.env_set.{name} would not reach the simulation. Remove it, and set "
                f"{name} in the shell that starts wcmdp, or that starts the nodes of a cluster"
            )


def _for_each_policy(key: str, overrides: list[str], config: DictConfig) -> list[str]:
    """Spell out `policy.SETTING=` for each policy that has it. Return nothing if none has."""
    group, _, setting = key.partition(".")
    policies = _unresolved(config).get("policy") if group == "policy" else None
    names = [
        name
        for name, settings in (policies or {}).items()
        if isinstance(settings, dict) and setting in settings
    ]
    if not names:
        return []
    in_full = []
    for override in overrides:
        if override.startswith(f"{key}="):
            in_full += [f"policy.{name}.{override.removeprefix('policy.')}" for name in names]
        else:
            in_full.append(override)
    return in_full if in_full != overrides else []


def _unknown_option(key: str, words: list[str], config: DictConfig) -> UsageError:
    """Return the error for a key that the config lacks, as the first of `words` sets it."""
    override = next(word for word in words if word.startswith(f"{key}="))
    options = _unresolved(config)
    if not override.startswith("hydra."):
        del options["hydra"]
    return UsageError(f"there is no option {key!r}; {correction(override, options)}")


def _divert(settings: DictConfig, key: str, replacement: str, now: datetime) -> None:
    """If the user set this folder of Hydra's, replace it, and keep theirs as `asked_KEY`."""
    requested = _unresolved(settings)[key]
    if requested in (replacement, MISSING):
        return
    with open_dict(settings):
        settings[f"asked_{key}"] = _NOW.sub(lambda match: format(now, match[1]), requested)
        settings[key] = replacement


def _unresolved(config: DictConfig) -> dict[str, Any]:
    """Return a config as a dict, with each `${...}` still as text."""
    return cast(dict[str, Any], OmegaConf.to_container(config))
