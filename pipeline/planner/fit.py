"""From a template's file and a log's files to an estimate."""

from collections.abc import Sequence
from typing import Any

import wcmdp
from pipeline.planner.log import open_log
from wcmdp.support.paths import File
from wcmdp.support.stages import stage


def fit_log(
    template_file: File,
    log: Sequence[File],
    columns: dict[str, list[str]],
    hidden_rows: str | None = None,
    **options: Any,
) -> wcmdp.Estimate:
    """`columns` names each role's, by default as the role. `options` are those of `estimate`."""
    with stage("reading the template"):
        template = wcmdp.load_template(template_file)
    roles = ["arm", "epoch", "state", "action"]
    if len(template.model.types) > 1:
        roles.append("type")
    names: dict[str, Any] = {role: [role] for role in roles} | columns
    with stage("fitting"):
        return wcmdp.estimate(open_log(log, names, hidden_rows), template, **names, **options)
