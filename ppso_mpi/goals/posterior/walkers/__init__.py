"""Markov chain Monte Carlo, on the emulated posterior and on the model itself."""
