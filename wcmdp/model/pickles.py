"""Models that an earlier release pickled."""

from typing import Any

import numpy as np

from wcmdp.model.evidence import read_evidence


def in_todays_form(state: dict[str, Any]) -> dict[str, Any]:
    """A pickled model's attributes, with those that its release did not have."""
    defaults: dict[str, Any] = {
        "terminal": None,
        "types": (),
        "type_sizes": np.zeros(0, dtype=np.int64),
        "carry": (False,) * len(state["senses"]),
        "targets": {},
        "episodes": 1,
    }
    state = defaults | state
    if "evidence" not in state:
        counts = state.pop("counts", None)
        prior = state.pop("prior", None)
        prior_transitions = state.pop("prior_transitions", None)
        sizes = state["type_sizes"] if state["types"] else np.array([len(state["states"])])
        n_actions = len(state["actions"])
        state["evidence"] = read_evidence(counts, prior, prior_transitions, None, sizes, n_actions)
    return state
