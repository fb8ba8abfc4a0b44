"""A table's file as lines of text, and a line as cells."""
