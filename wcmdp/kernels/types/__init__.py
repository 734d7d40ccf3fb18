"""Passes over a model with many types."""
