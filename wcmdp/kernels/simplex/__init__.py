"""The structured dual simplex, and the updates that keep its basis."""
