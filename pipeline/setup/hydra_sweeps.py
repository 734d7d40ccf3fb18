"""Mend how Hydra expands a sweep: bound its size, sort its ranges right, and read each file once.

Like hydra_patch.py, this patches private API.
"""

import copy
import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any
from unittest import mock

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra._internal.grammar import grammar_functions
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import ChoiceSweep, Override, RangeSweep
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from hydra.plugins.sweeper import Sweeper
from omegaconf import DictConfig

from pipeline.errors import UsageError

MAX_JOBS = 10_000  # each is composed and checked before any starts, and gets a folder

_hydras_sort = grammar_functions._sort_sweep


@contextmanager
def patched_sweeps() -> Iterator[None]:
    """Apply the patches during a `with` statement."""
    with (
        _with_a_limit(),
        _reading_once(),
        _merging_once(),
        mock.patch.object(grammar_functions, "_sort_sweep", _sorted),
        # Hydra would compose each job twice, first to check it before any runs. Ours run later.
        mock.patch.object(Sweeper, "validate_batch_is_legal"),
    ):
        yield


@contextmanager
def _with_a_limit() -> Iterator[None]:
    """Count a sweep's jobs before Hydra lists them."""
    Plugins.instance()  # its first call makes the sweeper's class anew
    from hydra._internal.core_plugins.basic_sweeper import BasicSweeper

    hydras_split = BasicSweeper.split_arguments

    def split(overrides: list[Override], max_batch_size: int | None) -> list[list[list[str]]]:
        _check_size(overrides)
        return hydras_split(overrides, max_batch_size)

    with mock.patch.object(BasicSweeper, "split_arguments", staticmethod(split)):
        yield


def _check_size(overrides: list[Override]) -> None:
    # Of two overrides of one key, the later counts. But Hydra lists the values of both.
    counts = {override.get_key_element(): _count(override) for override in overrides}
    if math.prod(counts.values()) > MAX_JOBS or max(map(_count, overrides), default=0) > MAX_JOBS:
        raise UsageError(
            f"the sweep has more than {MAX_JOBS:,} jobs; split it, or cross a model's parameters "
            "within one job, as in '+grid.seed=${range:20000}'"
        )


def _count(override: Override) -> int:
    """Return the number of an override's values, or any number past MAX_JOBS if it is larger."""
    value = override.value()
    if isinstance(value, RangeSweep):
        return len(_first_values(value))
    if override.is_sweep_override() and override.is_discrete_sweep():
        return len(list(override.sweep_iterator()))
    return 1


def _first_values(sweep: RangeSweep) -> list[Any]:
    """Return a range's values. Of one that is too long, return just enough to show that."""
    return list(islice(sweep.range(), MAX_JOBS + 1))


def _sorted(sweep: ChoiceSweep | RangeSweep, reverse: bool) -> ChoiceSweep | RangeSweep:
    """Sort a range by its values. Hydra swaps its ends, so range(100,10,-40) gave 50, 90, 130."""
    if isinstance(sweep, RangeSweep):
        sweep = ChoiceSweep(tags=sweep.tags, list=_first_values(sweep))
    return _hydras_sort(sweep, reverse)


@contextmanager
def _reading_once() -> Iterator[None]:
    """Keep each config file that Hydra has parsed for one job, for the others."""
    hydras_read = ConfigRepository.load_config
    files: dict[Hashable, ConfigResult | None] = {}

    def read(repository: ConfigRepository, config_path: str) -> ConfigResult | None:
        key = (_search_path(repository), config_path)
        if key not in files:
            files[key] = hydras_read(repository, config_path)
        return files[key]

    with mock.patch.object(ConfigRepository, "load_config", read):
        yield


@contextmanager
def _merging_once() -> Iterator[None]:
    """Merge each list of config files once. A job gets a copy, to which its overrides apply."""
    hydras_merge = ConfigLoaderImpl._compose_config_from_defaults_list
    merged: dict[Hashable, DictConfig] = {}

    def merge(
        loader: ConfigLoaderImpl, defaults: list[ResultDefault], repo: IConfigRepository
    ) -> DictConfig:
        key = (_search_path(repo), *((file.config_path, file.package) for file in defaults))
        if key not in merged:
            # A merge changes the parsed files, which the repository holds and all jobs share.
            merged[key] = hydras_merge(loader, defaults, copy.deepcopy(repo))
        return copy.deepcopy(merged[key])

    with mock.patch.object(ConfigLoaderImpl, "_compose_config_from_defaults_list", merge):
        yield


def _search_path(repository: IConfigRepository) -> tuple[str, ...]:
    return tuple(source.full_path() for source in repository.get_sources())
