"""Populations as numbered lattice points, and the limits on enumerating them."""
