"""A group of measurements, and the simulated value that belongs to each."""
