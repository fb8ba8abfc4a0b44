"""The variables of a problem, and the points that they allow."""
