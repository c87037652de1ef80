"""Read tables from delimited text and from Excel workbooks, for the readers of each kind of data.

`_cells` splits a file into rows of text cells, with help from `_spaced` and `_workbook`. `_headers`
finds the tables among those rows, `_totals` drops rows of totals, and `_numbers` parses the cells.
`_columns` joins these steps for simple tables. A column's role is what it holds, such as "depth".
"""
