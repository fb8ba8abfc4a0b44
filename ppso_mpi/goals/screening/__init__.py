"""Ranking the variables by their elementary effects (Morris, 1991)."""
