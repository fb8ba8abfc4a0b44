"""A module for each command. Its function `command` takes the parsed flags, and returns the exit code."""
