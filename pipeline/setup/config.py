"""The typed config, and Hydra's composition of it from the command line."""

import os
import sys
import tempfile
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from pipeline.errors import UsageError
from pipeline.setup.usage import CONFIGS, options

MAX_INSTANCES = 100_000


@dataclass
class RayConfig:
    address: str | None = None  # HOST:PORT of a cluster; by default an embedded Ray
    num_cpus: int | None = None  # by default all that there are
    block_seconds: float = 1.0  # blocks grow until they take about this long
    block_size: int | None = None  # a fixed number of replicas a block instead


@dataclass
class ReportConfig:
    title: str = "wcmdp run"
    description: str = ""
    figure: str | None = None  # the experiment's own figure


@dataclass
class Config:
    model: Any = None  # one family's settings; it takes the place of `instances`
    instances: dict[str, Any] = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)  # parameter -> values, for every instance
    policy: dict[str, Any] = field(default_factory=dict)
    n: Any = None  # a population size or a list of them
    n_by_instance: dict[str, Any] = field(default_factory=dict)  # used when n is null
    replicas: int = 1
    precision: float | None = None
    max_replicas: int = 100_000
    seed: int = 0
    solver: str = "structured"
    optimum: bool = False
    inapplicable: str = "error"  # or "skip": what to do when a policy does not apply to a model
    out: str | None = None
    ray: RayConfig = field(default_factory=RayConfig)
    report: ReportConfig = field(default_factory=ReportConfig)


@dataclass(frozen=True)
class Job:
    """One composed config: a whole run, or one job of a sweep."""

    config: Config
    overrides: tuple[str, ...]
    config_dirs: tuple[str, ...]
    swept: bool
    config_name: str = "config"


def compose_jobs(arguments: list[str]) -> list[Job]:
    """Let Hydra read the command line and expand a sweep. It runs nothing.

    With all jobs known, a mistake in any of them shows before Ray starts, and Ray starts once.
    """
    jobs: list[Job] = []
    faults: list[Exception] = []

    @hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
    def collect(composed: DictConfig) -> None:
        try:
            jobs.append(_job(composed))
        except Exception as error:  # Hydra would print a line of its own
            faults.append(error)

    if any(argument.startswith("hydra/launcher=") for argument in arguments):
        raise UsageError("hydra/launcher is not used: Ray spreads the work; see ray.address")
    ConfigStore.instance().store(name="schema", node=Config)
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.object(
            sys, "argv", ["wcmdp", *_with_default_experiment(_with_quoted_paths(arguments))]
        ),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # raise, so that we word the message
    ):
        OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
        OmegaConf.register_new_resolver("range", _range, replace=True)
        try:
            collect()
            if faults:
                raise faults[0]
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise UsageError(_reword(error)) from None
    if not jobs and _is_sweep(arguments):
        raise UsageError("the sweep is empty")
    return jobs


def _job(composed: DictConfig) -> Job:
    if missing := OmegaConf.missing_keys(composed):
        raise UsageError(f"{min(missing)} must be given")
    config, settings = OmegaConf.to_object(composed), HydraConfig.get()
    if not isinstance(config, Config):
        raise UsageError("a primary config must list `config` among its defaults")
    sources = settings.runtime.config_sources
    folders = tuple(s.path for s in sources if s.schema == "file" and s.path != str(CONFIGS))
    return Job(
        config,
        tuple(settings.overrides.task),
        folders,
        settings.mode == RunMode.MULTIRUN,
        settings.job.config_name or "config",
    )


def _range(count: int) -> Any:
    if not 0 < count <= MAX_INSTANCES:
        raise ValueError(f"a grid takes 1 to {MAX_INSTANCES:,} values, not {count:,}")
    return OmegaConf.create(list(range(count)))


def _is_sweep(arguments: list[str]) -> bool:
    return "-m" in arguments or "--multirun" in arguments


def _with_quoted_paths(arguments: list[str]) -> list[str]:
    """A path is text as typed. Hydra would read out=1.10 as a number, and refuse `?` or a space."""
    quoted = []
    for word in arguments:
        key, _, value = word.partition("=")
        meant = value in ("", "null") or value[0] in "'\"" or "${" in value
        if (
            key in ("out", "model.path")
            and not meant
            and not ("," in value and _is_sweep(arguments))
        ):
            word = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
        quoted.append(word)
    return quoted


def _with_default_experiment(arguments: list[str]) -> list[str]:
    chosen = ("model=", "experiment=", "--config-name", "-cn")
    if any(argument.lstrip("+").startswith(chosen) for argument in arguments):
        return arguments
    # argparse wants the overrides side by side
    first = next((i for i, word in enumerate(arguments) if "=" in word and word[0] != "-"), 0)
    return [*arguments[:first], "experiment=quickstart", *arguments[first:]]


def _reword(error: Exception) -> str:
    """Hydra's and OmegaConf's messages, on one line and without their internals."""
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    cause = error.__cause__ or error.__context__
    if isinstance(error, MissingConfigException) and "/" in str(error.missing_cfg_file):
        group, _, name = str(error.missing_cfg_file).partition("/")
        known = ", ".join(error.options or options(group))
        return f"there is no {group} {name!r}; choose from {known}"
    if isinstance(error, OverrideParseException):
        return f"cannot read {error.override!r}; write key=value, and key='\"a, b\"' for odd text"
    if isinstance(error, OmegaConfBaseException):
        return f"{error.full_key}: {lines[0]}"
    if lines[0].startswith("Could not override"):
        return f"{lines[0]} There is no such option; --cfg job lists them"
    if isinstance(cause, OmegaConfBaseException):
        return f"{lines[0]}: {str(cause).splitlines()[0]}"
    return " ".join(lines).partition(" Config search path")[0]
