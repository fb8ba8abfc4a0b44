"""The accounts of a run's evaluations: counts, known points, the log and the answer."""
