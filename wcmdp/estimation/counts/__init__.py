"""Fit the transitions to counts of moves, by Dirichlet-multinomial shrinkage."""
