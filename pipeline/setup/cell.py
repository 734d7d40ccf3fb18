"""A cell: one instance with one policy at one N. Its key names its stored blocks.

A later run takes up the blocks that have its cells' keys. So a key must change with anything that
can change a replica's row, and should change with nothing else.
"""

import hashlib
import json
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from importlib import metadata

import wcmdp
from pipeline.rows import Row
from pipeline.setup import plugins
from pipeline.setup.config import Config
from pipeline.setup.instances import Instance
from wcmdp.lp.start_shift import moved_share
from wcmdp.recorders.standard import Measures

NUMERICAL_PACKAGES = ("numpy", "scipy", "numba", "highspy", "pulp")
# Hexadecimal digits of a hash. Stored runs have these lengths, in file names and in run.json.
KEY_DIGITS = 24
SOURCE_DIGITS = 16


@dataclass(frozen=True, eq=False)
class Cell:
    instance: Instance
    model: wcmdp.Model  # the instance's, unless that is drawn for each N
    policy_name: str
    policy: wcmdp.Policy
    n: int
    measures: Measures
    moved_share: float  # of the arms, by rounding the start
    root_key: str  # equal for cells whose root LPs are the same
    sources: dict[str, str]  # a hash of each module that the workers run
    key: str  # a hash of all that a replica's row depends on

    @property
    def label(self) -> Row:
        """The columns that name the cell in a table."""
        return {"instance": self.instance.name, "policy": self.policy_name, "n": self.n}

    def __str__(self) -> str:
        return f"instance {self.instance.name!r}, policy {self.policy_name}, n={self.n}"


def make_cell(
    config: Config,
    instance: Instance,
    model: wcmdp.Model,
    problem: wcmdp.Problem,
    policy_name: str,
    policy: wcmdp.Policy,
    measures: Measures,
) -> Cell:
    """Make a cell and its key. `model` is the instance's at this N; `problem` is made of it."""
    policy_settings = config.policy[policy_name]
    policy_plugins = plugins.plugin_modules(policy_settings)
    sources = _digests({"wcmdp", *policy_plugins, *plugins.plugin_modules(config.metrics)})
    # A plug-in's constructor may have read data that its settings do not show.
    policy_state = hashlib.sha256(pickle.dumps(policy)).hexdigest() if policy_plugins else None
    dependencies = [
        [instance.name, model.digest, model.states, model.actions, model.resources],
        instance.world.key(model),
        _digests(plugins.plugin_modules(instance.settings)),
        [policy_name, policy_settings, sources, problem.n, config.seed, config.solver, versions()],
        policy_state,
        [config.start, config.curves, config.long_run, config.burn_in, config.metrics],
        hashlib.sha256(pickle.dumps(measures.metrics)).hexdigest(),
    ]
    text = json.dumps(dependencies, sort_keys=True, default=repr)
    return Cell(
        instance=instance,
        model=model,
        policy_name=policy_name,
        policy=policy,
        n=problem.n,
        measures=measures,
        moved_share=moved_share(model, problem),
        root_key=problem.model.digest,
        sources=sources,
        key=hashlib.sha256(text.encode()).hexdigest()[:KEY_DIGITS],
    )


@cache
def versions() -> dict[str, str]:
    """Return the versions that a row's numbers can depend on. An edited checkout is another one."""
    return {
        "wcmdp": wcmdp.__version__,
        "wcmdp source": plugins.source_digest("wcmdp")[:SOURCE_DIGITS],
        **{package: metadata.version(package) for package in NUMERICAL_PACKAGES},
    }


def _digests(modules: Iterable[str]) -> dict[str, str]:
    return {module: plugins.source_digest(module) for module in sorted(modules)}
