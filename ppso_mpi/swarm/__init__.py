"""Swarm state, random streams and the compiled kernels."""
