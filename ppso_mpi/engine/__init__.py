"""Conducting a run: its search, drivers, stop rules and checkpoints, whatever its goal."""
