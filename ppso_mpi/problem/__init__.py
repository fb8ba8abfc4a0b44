"""Variables, constraints and the goal."""
