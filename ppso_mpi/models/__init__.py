"""Models: what turns a point into outputs. A Python function, a compiled one, or a program."""
