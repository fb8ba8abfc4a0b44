"""Ranks and their messages. The only importer of mpi4py."""
