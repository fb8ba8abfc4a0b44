"""A PEST set-up in the place of a config file."""
