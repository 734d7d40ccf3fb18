"""Populations as numbered lattice points, backward induction over them, and its limits."""
