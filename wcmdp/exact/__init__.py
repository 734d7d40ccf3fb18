"""Exact values of small cases, by dynamic programming on populations."""

from wcmdp.exact.value import exact_value

__all__ = ["exact_value"]
