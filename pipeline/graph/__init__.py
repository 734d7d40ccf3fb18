"""The task graph, and what runs it. Importing this package does not import Ray."""

from pathlib import Path

from pipeline.graph import shipping
from pipeline.setup import finder

# A worker imports this package for a task's function, before it unpickles any plug-in's object.
finder.search_as_the_driver_does()
shipping.use_shipped_plugins(Path(__file__).parents[2])
