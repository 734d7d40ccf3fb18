"""The default solver on a model with many types."""
