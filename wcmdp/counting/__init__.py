"""Populations as ranked lattice points, backward induction over them, and its limits."""
