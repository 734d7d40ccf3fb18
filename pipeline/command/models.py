"""`wcmdp diagnose` and `wcmdp export`: what can be had of a model without simulating it."""

import warnings

import wcmdp
from pipeline.command.console import printable, say
from pipeline.command.status_line import showing_stages
from pipeline.command.stopping import stopping_at_once
from pipeline.errors import UsageError
from pipeline.setup.config import Config, compose_jobs
from pipeline.setup.instances import Instance, build_instances
from pipeline.setup.plugins import make_importable
from wcmdp.support.stages import stage


@stopping_at_once()
@showing_stages()
def diagnose(arguments: list[str]) -> None:
    with warnings.catch_warnings(record=True) as held_back:
        instances = _instances(arguments)
    explained: set[str] = set()
    for number, (config, instance) in enumerate(instances, start=1):
        say(printable(instance.name))
        with stage(f"model {number:,} of {len(instances):,}"):
            diagnosis = wcmdp.diagnose(instance.model, solver=config.solver)
        for sentence in diagnosis.explain():
            say(f"  {printable(sentence)}")
        explained.update(diagnosis.warnings)
    for warning in held_back:  # a diagnosis has most of them already
        if str(warning.message) not in explained:
            warnings.warn(warning.message, stacklevel=1)


def export(arguments: list[str]) -> None:
    instances = _instances(arguments)
    config, instance = instances[0]
    if len(instances) > 1 or config.out is None:
        raise UsageError("export takes one model and a file: wcmdp export model=NAME out=FILE.mps")
    wcmdp.export_mps(instance.model, config.out)
    print(f"Wrote {config.out}")


def _instances(arguments: list[str]) -> list[tuple[Config, Instance]]:
    """Return the instances of all jobs, each with its job's config."""
    instances = []
    for job in compose_jobs(arguments):
        make_importable(job.config_dirs)
        with stage("building the models"):
            instances += [(job.config, instance) for instance in build_instances(job)]
    return instances
