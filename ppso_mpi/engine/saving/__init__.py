"""Moving a run's state between its ranks and its file."""
