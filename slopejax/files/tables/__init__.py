"""Tables of text cells, from delimited text and from workbooks."""
