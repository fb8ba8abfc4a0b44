"""Telling the rows of a table from the other lines of its file."""
