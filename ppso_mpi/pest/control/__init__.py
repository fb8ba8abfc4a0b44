"""Reading a PEST control file, of either version."""
