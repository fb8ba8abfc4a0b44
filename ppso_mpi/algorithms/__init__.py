"""Motion, control and migration parts, and the named recipes."""
