"""Exact values of small cases, by dynamic programming on populations."""
