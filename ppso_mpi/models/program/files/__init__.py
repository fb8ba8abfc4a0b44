"""The files of a program's evaluations: what is copied in, and what is kept."""
