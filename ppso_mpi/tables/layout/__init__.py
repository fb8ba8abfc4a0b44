"""Finding a table's first rows, the names above them, and the wanted columns."""
