"""Step in between Hydra's composing of a config and its acting on it.

Hydra would create `hydra.run.dir` as a local folder before any check, and hand a sweep to a
launcher. No public hook comes early enough, hence this patch of private API, and the bound on
Hydra's version in pyproject.toml.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from unittest import mock

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra.errors import ConfigCompositionException
from hydra.plugins.sweeper import Sweeper
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from pipeline.errors import UsageError
from pipeline.setup.arguments import key_of
from pipeline.setup.hints import NO_LAUNCHER, mend

SCRATCH = "${scratch:}"
SUBDIR = "${hydra.job.num}"  # Hydra's default


@contextmanager
def guided_loading(typed: list[str]) -> Iterator[None]:
    """`typed` is the command line, whose words a suggestion should repeat."""
    compose, now = ConfigLoaderImpl.load_configuration, datetime.now()

    def load(
        loader: Any, config_name: str, overrides: list[str], run_mode: RunMode, **options: Any
    ) -> DictConfig:
        if any(key_of(word) == "hydra/launcher" for word in overrides):
            raise UsageError(NO_LAUNCHER)
        try:
            config = compose(loader, config_name, overrides, run_mode, **options)
        except ConfigCompositionException as error:
            unknown = re.match(r"Could not override '(.*)'\.\nTo append", str(error))
            if not unknown:
                raise
            word = next(w for w in (*typed, *overrides) if w.startswith(f"{unknown[1]}="))
            others = [other for other in overrides if key_of(other) != unknown[1]]
            known: Any = OmegaConf.to_container(
                load(loader, config_name, others, run_mode, **options)
            )
            if not word.startswith("hydra."):
                del known["hydra"]
            raise UsageError(f"there is no option {unknown[1]!r}; {mend(word, known)}") from None
        launcher = config.hydra.launcher.get("_target_", "")
        if run_mode == RunMode.MULTIRUN and not launcher.endswith(".BasicLauncher"):
            raise UsageError(NO_LAUNCHER)
        _divert_folders(config.hydra, now)
        return config

    # Hydra would compose each job twice, first to check it before any runs. Ours run later anyway.
    once = mock.patch.object(Sweeper, "validate_batch_is_legal")
    with mock.patch.object(ConfigLoaderImpl, "load_configuration", load), once:
        yield


def users_folder(settings: Any, swept: bool) -> str | None:
    """The `hydra.sweep.dir` or `hydra.run.dir` that the user set, if any."""
    if swept and "asked_subdir" in settings.sweep:
        warnings.warn(
            "hydra.sweep.subdir is not used: jobs are named after their swept values", stacklevel=1
        )
    folder = (settings.sweep if swept else settings.run).get("asked_dir")
    return None if folder is None else str(folder)


def _divert_folders(settings: DictConfig, now: datetime) -> None:
    """Point Hydra at the scratch folder, and keep each setting of the user's as `asked_KEY`."""
    for node, key, ours in (
        (settings.run, "dir", SCRATCH),
        (settings.sweep, "dir", SCRATCH),
        (settings.sweep, "subdir", SUBDIR),
    ):
        unresolved: Any = OmegaConf.to_container(node)
        if (asked := unresolved[key]) not in (ours, "???"):
            with open_dict(node):
                # One reading of the clock, so that all the jobs of a sweep agree.
                node[f"asked_{key}"] = re.sub(r"\$\{now:(.*?)\}", lambda m: f"{now:{m[1]}}", asked)
                node[key] = ours
