"""Calling the model, through errors, signals and groups of ranks."""
