"""The built-in test functions."""
