"""From a log to a model, and from its counts to the true models that could have left that log."""

from wcmdp.estimation.fit import Estimate, estimate
from wcmdp.estimation.posterior import draw_model

__all__ = ["Estimate", "draw_model", "estimate"]
