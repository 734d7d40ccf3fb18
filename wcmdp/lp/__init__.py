"""The relaxations of a model, and the problem that N arms face."""
