"""The typed config, and Hydra's composition of it from the command line."""

import os
import sys
import tempfile
import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from pipeline.errors import UsageError
from pipeline.setup.arguments import for_hydra, key_of
from pipeline.setup.hints import mend, reword
from pipeline.setup.loading import guided_loading, users_folder
from pipeline.setup.usage import CONFIGS
from pipeline.setup.varied import Source, varied_parameters

MAX_INSTANCES = 100_000


@dataclass
class RayConfig:
    enabled: bool = True  # or the tasks run in this process
    address: str | None = None  # HOST:PORT of a cluster, or slurm; by default an embedded Ray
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
    replicas_by_policy: dict[str, int] = field(default_factory=dict)  # caps, for slow policies
    precision: float | None = None
    max_replicas: int = 100_000
    seed: int = 0
    solver: str = "structured"
    truth: Any = None  # what moves the arms: a model file, a family's settings, or "posterior"
    optimum: bool = False
    inapplicable: str = "error"  # or "skip": what to do when a policy does not apply to a model
    where_applicable: list[str] = field(default_factory=list)  # elsewhere left out, with no word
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
        """The folder asked for."""
        return self.config.out or self.hydra_dir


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

    words, only_prints = for_hydra(arguments)
    ConfigStore.instance().store(name="schema", node=Config)
    with (
        tempfile.TemporaryDirectory() as scratch,
        mock.patch.object(sys, "argv", ["wcmdp", *words]),
        guided_loading(arguments),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # raise, so that we word the message
    ):
        OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
        OmegaConf.register_new_resolver("range", _range, replace=True)
        try:
            collect()
            if faults:
                raise faults[0]
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise UsageError(reword(error)) from None
        except SystemExit as stop:  # how Hydra ends its help
            if stop.code or not only_prints:
                raise
    if not jobs and not only_prints:
        raise UsageError("the sweep is empty")
    varied = varied_parameters(vars(job.config) for job in jobs)
    return [replace(job, varied=varied) for job in jobs]


def _job(composed: DictConfig) -> Job:
    if missing := OmegaConf.missing_keys(composed):
        raise UsageError(f"{min(missing)} must be given")
    config, settings = OmegaConf.to_object(composed), HydraConfig.get()
    if not isinstance(config, Config):
        raise UsageError("a primary config must list `config` among its defaults")
    sources = settings.runtime.config_sources
    folders = tuple(s.path for s in sources if s.schema == "file" and s.path != str(CONFIGS))
    swept = settings.mode == RunMode.MULTIRUN
    folder, scratch = users_folder(settings, swept), settings.run.dir
    if config.out and config.out.startswith(scratch):  # as with out=${hydra:run.dir}
        config.out = folder and folder + config.out.removeprefix(scratch)
    _check_additions(overrides := list(settings.overrides.task), composed, config)
    return Job(
        config, tuple(overrides), folders, swept, settings.job.config_name or "config", folder
    )


def _check_additions(overrides: list[str], composed: DictConfig, config: Config) -> None:
    """A plus makes Hydra take any key, so a misspelt one would pass in silence."""
    for word in (word for word in overrides if word.startswith("+")):
        key, known = key_of(word), asdict(config)
        head, _, rest = key.partition(".")
        if head == "model" and rest and "_target_" not in (config.model or {}):
            raise UsageError(f"there is no model for {key}; {mend(word, known | {'model': None})}")
        unread = rest not in ("", *known[head]) if head in ("ray", "report") else head not in known
        if unread and head in composed and f"${{{head}" not in OmegaConf.to_yaml(composed):
            warnings.warn(f"{word} has no effect; {mend(word, known)}", stacklevel=1)


def _range(count: int) -> Any:
    if not 0 < count <= MAX_INSTANCES:
        raise ValueError(f"a grid takes 1 to {MAX_INSTANCES:,} values, not {count:,}")
    return OmegaConf.create(list(range(count)))
