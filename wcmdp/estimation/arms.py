"""What a log says of each arm, to a model that is fitted already."""

from typing import Any

import numpy as np

from wcmdp.errors import ModelError
from wcmdp.estimation.reading import read_pairs
from wcmdp.logs.clock import rounded
from wcmdp.logs.later import read_later, record_of
from wcmdp.model import Model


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
    record = record_of(model)
    panel = read_later(log, model, **options)
    absorbing = [panel.states[state] for state in record.log_format.absorbing or ()]
    read = read_pairs(panel, None, absorbing)
    arms = read.arms()
    if today is not None and panel.is_timed:
        now = panel.clock.read_one(today, "today")
        if now < panel.last_time:
            latest = panel.clock.show(panel.last_time)
            raise ModelError(f"today is {today}, but the latest time seen is {latest}")
        by_origin = np.zeros(panel.rows.origin.max() + 1)
        by_origin[panel.rows.origin] = panel.rows.age
        since = np.maximum(rounded(panel.age_of(now) - by_origin[arms.row]), 1)
        arms = arms._replace(since=np.where(arms.row >= 0, since, -1))
    if record.mixture is not None:
        from wcmdp.estimation.latent_types.classes import assign_types  # it loads the kernels

        arms = arms._replace(kind=assign_types(record.mixture, read.paired, arms.kind))
    return arms.columns(model.types, panel.states, model.actions)
