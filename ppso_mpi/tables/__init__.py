"""Reading a table, and matching a simulated one to a measured one.

Every line of a file is a row of data, a header, or passed over for a reason that `account` keeps. A column
has one type, so a cell that does not fit it is an error. What could be read in two ways is refused, with the
key that settles it.

`columns.read_table` takes the steps in turn. `text` gives the file's lines and splits them, `layout` finds
the table and its columns, `rows` tells its rows from the other lines, and `values` and `times` convert the
cells. `reduction` takes one value from a column, and `matching` pairs the rows of a group's two tables.
"""
