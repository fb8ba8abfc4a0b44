"""The default algorithm. docs/auto.md explains it."""
