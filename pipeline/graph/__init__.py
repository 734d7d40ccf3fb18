"""The Ray task graph. Importing this package does not import Ray."""
