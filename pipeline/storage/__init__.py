"""A run's folder: its lock, its blocks and its tables."""
