"""The driver in which no rank waits for a step to end."""
