"""What a log says of each arm, to a model that is fitted already."""

from typing import Any

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.estimation.reading import read_log
from wcmdp.files.template import Template
from wcmdp.logs.clock import epochs_since
from wcmdp.logs.table import Log
from wcmdp.model import Model
from wcmdp.model.evidence import ROLES, FitRecord, ReadOptions

_OPTIONS = ReadOptions._fields


def record_of(model: Model) -> FitRecord:
    """What a fitted model remembers of its log. For any other model it is empty."""
    evidence = model.beliefs.model.evidence if model.beliefs else model.evidence
    if evidence is None or evidence.record is None:
        return FitRecord()
    return evidence.record


def read_arms(log: Any, model: Model, today: Any = None, **options: Any) -> dict[str, Any]:
    """Each arm as a later log leaves it. A hidden type comes from the arm's history.

    Args:
        log: a table, as for `estimate`.
        model: the fitted model.
        today: the time that `since` counts up to; by default the epoch after the log's last row.
        **options: those by which `estimate` reads a log; by default the ones of the fit.

    Returns:
        A table of `arm`, `type`, `state`, `since` and `last_action`.

    Raises:
        ModelError: the log or an option is wrong.
    """
    chain = model.beliefs.model if model.beliefs else model
    record = record_of(model)
    log_format = record.log_format
    if unknown := options.keys() - {*ROLES, *_OPTIONS, "bins", "row_numbers"}:
        raise ModelError(f"{min(unknown)} is not an option by which a log is read")
    template = Template(chain, has_transitions=False, seen_when_acted=chain is not model)
    types = log_format.types_in_log(chain.types)
    usual = {role: [role] * (role != "next_state") for role in ROLES}
    logged = usual | log_format.columns.by_role()
    roles = {role: options.get(role, logged[role]) for role in ROLES}
    if len(types) < 2:
        roles["type"] = None
    reading = log_format.options.by_name()
    reading |= {key: options[key] for key in _OPTIONS if key in options}
    read = read_log(
        Log(log, options.get("row_numbers")),
        roles,
        {"type": types, "state": template.states, "action": model.actions},
        template,
        options.get("bins", log_format.bins or None),
        [template.states[state] for state in log_format.absorbing or ()],
        **reading,
    )
    arms = read.arms()
    if today is not None and read.columns["epoch"]:
        times = Log(log, None).epochs(read.columns["epoch"][0])
        since = epochs_since(
            times, Log({"today": [today]}, None).epochs("today"), read.panel.clock.step
        )
        arms = arms._replace(since=np.where(arms.row >= 0, since[arms.row], -1))
    if record.mixture is not None:
        from wcmdp.estimation.latent_types.classes import assign_types  # it loads the kernels

        arms = arms._replace(kind=assign_types(record.mixture, read.paired, arms.kind))
    return arms.columns(model.types, template.states, model.actions)
