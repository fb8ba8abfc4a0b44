"""Finding single values in what a program wrote."""
