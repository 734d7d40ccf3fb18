"""From a log to a model, and from its counts to the true models that could have left that log."""
