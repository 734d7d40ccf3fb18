"""Solvers that know nothing of the structure: HiGHS, and those that PuLP finds."""
