"""The driver in which all ranks take the same steps."""
