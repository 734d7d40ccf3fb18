"""The typed config, and Hydra's composition of it from the command line."""

import os
import sys
import tempfile
import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from unittest import mock

import hydra
from hydra.conf import HydraConf
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from pipeline.errors import UsageError
from pipeline.setup.arguments import for_hydra, key_of
from pipeline.setup.hints import correction, reword
from pipeline.setup.hydra_patch import patched_loading, requested_folder
from pipeline.setup.hydra_sweeps import patched_sweeps
from pipeline.setup.usage import CONFIGS
from pipeline.setup.varied import Source, varied_parameters

MAX_INSTANCES = 100_000  # of one run, as the driver builds and holds all their models


@dataclass
class RayConfig:
    """The options `ray.*`."""

    enabled: bool = True  # or the tasks run in this process
    address: str | None = None  # HOST:PORT of a cluster, or slurm; by default an embedded Ray
    num_cpus: int | None = None  # by default all that there are
    block_seconds: float = 1.0  # blocks grow until they take about this long
    block_size: int | None = None  # a fixed number of replicas a block instead


@dataclass
class ReportConfig:
    """The options `report.*`."""

    title: str = "wcmdp run"
    description: str = ""
    figure: str | None = None  # the experiment's own figure
    draw: str = "all"  # or "top": a sweep's own report, but not its jobs'; or "none"


@dataclass
class Config:
    """The options of a run. `Any` stands where Hydra must accept values of several shapes."""

    model: Any = None  # one family's settings; it takes the place of `instances`
    instances: dict[str, Any] = field(default_factory=dict)
    grid: dict[str, Any] = field(default_factory=dict)  # parameter -> values, for every instance
    policy: dict[str, Any] = field(default_factory=dict)
    n: Any = None  # a population size or a list of them
    n_by_instance: dict[str, Any] = field(default_factory=dict)  # used when n is null
    replicas: int = 1
    replicas_by_policy: dict[str, int] = field(default_factory=dict)  # caps, for slow policies
    precision: float | None = None
    max_replicas: int = 100_000
    seed: int = 0
    solver: str = "structured"
    truth: Any = None  # what moves the arms: a model file, a family's settings, or "posterior"
    start: str = "rounded"  # or "drawn": each replica draws its arms' first states
    metrics: dict[str, Any] = field(default_factory=dict)  # by name: a function's `_target_`
    curves: bool = False  # whether to store the reward and the gap of each epoch
    long_run: bool = False
    burn_in: int | None = None  # by default a tenth of the horizon
    optimum: bool = False
    inapplicable: str = "error"  # or "skip": what to do when a policy does not apply to a model
    where_applicable: list[str] = field(default_factory=list)  # policies to skip silently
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
    hydra_dir: str | None = None  # the user's hydra.run.dir, or hydra.sweep.dir in a sweep
    varied: dict[Source, list[str]] = field(default_factory=dict)  # what the sweep varies

    @property
    def out(self) -> str | None:
        """The folder that the user asked for, if any."""
        return self.config.out or self.hydra_dir


def compose_jobs(arguments: list[str]) -> list[Job]:
    """Let Hydra read the command line and expand a sweep. It runs nothing.

    With all jobs known, a mistake in any of them shows before Ray starts, and Ray starts once.
    """
    jobs: list[Job] = []
    errors: list[Exception] = []

    @hydra.main(config_path=str(CONFIGS), config_name="config", version_base="1.3")
    def collect_job(composed: DictConfig) -> None:
        try:
            jobs.append(_make_job(composed))
        except Exception as error:  # Hydra would print a line of its own
            errors.append(error)

    hydra_call = for_hydra(arguments)
    ConfigStore.instance().store(name="schema", node=Config)
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.object(sys, "argv", ["wcmdp", *hydra_call.arguments]),
        patched_loading(arguments),
        patched_sweeps(),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # raise, so that we word the message
    ):
        OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
        OmegaConf.register_new_resolver("range", _range, replace=True)
        try:
            collect_job()
            if errors:
                raise errors[0]
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise UsageError(reword(error)) from None
        except SystemExit as stop:  # how Hydra ends its help
            if stop.code or not hydra_call.only_prints:
                raise
    if not jobs and not hydra_call.only_prints:
        raise UsageError("the sweep is empty")
    varied = varied_parameters(vars(job.config) for job in jobs)
    return [replace(job, varied=varied) for job in jobs]


def _make_job(composed: DictConfig) -> Job:
    """Make a job of the config that Hydra has just composed."""
    if missing := OmegaConf.missing_keys(composed):
        raise UsageError(f"{min(missing)} must be given")
    config = OmegaConf.to_object(composed)
    if not isinstance(config, Config):
        raise UsageError("a primary config must list `config` among its defaults")

    hydra_config = HydraConfig.get()
    swept = hydra_config.mode == RunMode.MULTIRUN
    hydra_dir = requested_folder(hydra_config, swept)
    scratch = hydra_config.run.dir
    if config.out and config.out.startswith(scratch):  # as with out=${hydra:run.dir}
        below_scratch = config.out.removeprefix(scratch)
        config.out = hydra_dir + below_scratch if hydra_dir else hydra_dir

    overrides = tuple(hydra_config.overrides.task)
    for override in overrides:
        if override.startswith("+"):
            _check_addition(override, composed, config)
    return Job(
        config=config,
        overrides=overrides,
        config_dirs=_user_config_dirs(hydra_config),
        swept=swept,
        config_name=hydra_config.job.config_name or "config",
        hydra_dir=hydra_dir,
    )


def _user_config_dirs(hydra_config: HydraConf) -> tuple[str, ...]:
    sources = hydra_config.runtime.config_sources
    folders = [source.path for source in sources if source.schema == "file"]
    return tuple(folder for folder in folders if folder != str(CONFIGS))


def _check_addition(override: str, composed: DictConfig, config: Config) -> None:
    """Speak up if nothing reads `+key=value`. Hydra takes any such key, even a misspelt one."""
    key = key_of(override)
    group, _, subkey = key.partition(".")
    options = asdict(config)
    if group == "model" and subkey and "_target_" not in (config.model or {}):
        advice = correction(override, options | {"model": None})
        raise UsageError(f"there is no model for {key}; {advice}")

    if group in ("ray", "report"):
        is_an_option = not subkey or subkey in options[group]
    else:
        is_an_option = group in options
    if is_an_option or group not in composed:
        return
    is_interpolated = "${" + group in OmegaConf.to_yaml(composed)
    if not is_interpolated:
        warnings.warn(f"{override} has no effect; {correction(override, options)}", stacklevel=1)


def _range(count: int) -> ListConfig:
    """Resolve `${range:count}` to the list 0, 1, …, count − 1."""
    if not 0 < count <= MAX_INSTANCES:
        raise ValueError(f"a grid takes 1 to {MAX_INSTANCES:,} values, not {count:,}")
    return OmegaConf.create(list(range(count)))
