"""What a log leaves unknown.

`kinds.py` has the `Posterior` of a fit's transitions, in its three kinds. `true_models.py` makes
whole models of its draws.
"""

from wcmdp.estimation.posterior.kinds import (
    Posterior,
    blended,
    counts_posterior,
    fitted_transitions,
    posterior_of,
    stand_ins_of,
)
from wcmdp.estimation.posterior.true_models import (
    draw_finer,
    draw_model,
    evidence_of,
    has_hidden_types,
    with_transitions,
)

__all__ = [
    "Posterior",
    "blended",
    "counts_posterior",
    "draw_finer",
    "draw_model",
    "evidence_of",
    "fitted_transitions",
    "has_hidden_types",
    "posterior_of",
    "stand_ins_of",
    "with_transitions",
]
