"""Lookahead's LP with cuts, and its whole optimum."""
