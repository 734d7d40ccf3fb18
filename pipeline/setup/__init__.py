"""From a command line to checked models, policies and cells, before Ray starts."""
