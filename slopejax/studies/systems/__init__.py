"""A slope's Pf from a few representative surfaces."""
