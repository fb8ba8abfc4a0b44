"""A trust-region search on Gaussian processes, for runs in which every evaluation must count."""
