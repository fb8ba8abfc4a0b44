"""Starting a program's processes, and ending them."""
