"""Reading a table, and matching a simulated one to a measured one.

`columns.read_table` takes the steps in turn: `rows` splits the file into cells, `header` finds the wanted
columns, `positions` says what `at` holds, `data_rows` sets titles and totals aside, and `cells` and `dates`
give the values. `group` reads a group's two tables, and `alignment` pairs their rows.
"""
