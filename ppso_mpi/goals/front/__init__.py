"""Mapping the trade-off between several objectives."""
