"""Variables, objectives, constraints and built-in functions."""
