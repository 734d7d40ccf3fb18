"""`wcmdp diagnose` and `wcmdp export`: what can be had of a model without simulating it."""

from typing import Any

import wcmdp
from pipeline.command.console import printable
from pipeline.errors import UsageError
from pipeline.setup.config import compose_jobs
from pipeline.setup.instances import build_instances
from pipeline.setup.plugins import make_importable


def diagnose(arguments: list[str]) -> None:
    for config, instance in _instances(arguments):
        print(printable(instance.name))
        for sentence in wcmdp.diagnose(instance.model, solver=config.solver).explain():
            print(" ", printable(sentence))


def export(arguments: list[str]) -> None:
    found = _instances(arguments)
    config, instance = found[0]
    if len(found) > 1 or config.out is None:
        raise UsageError("export takes one model and a file: wcmdp export model=NAME out=FILE.mps")
    wcmdp.export_mps(instance.model, config.out)
    print(f"Wrote {config.out}")


def _instances(arguments: list[str]) -> list[tuple[Any, Any]]:
    found = []
    for job in compose_jobs(arguments):
        make_importable(job.config_dirs)
        found += [(job.config, instance) for instance in build_instances(job)]
    return found
