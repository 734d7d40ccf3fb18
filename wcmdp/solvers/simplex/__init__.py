"""The default solver on a model of ordinary size."""
