"""From a log to a model, and from a roster to orders. These return data, and need no Hydra."""
