"""Preconditions, and keeping a search to the points that meet them."""
