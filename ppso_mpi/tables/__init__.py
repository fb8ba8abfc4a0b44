"""Reading a table, and matching a simulated one to a measured one."""
