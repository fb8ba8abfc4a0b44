"""The cases of a program, such as storms or loads: their constants, their files, and running them."""
