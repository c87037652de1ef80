"""Read earthquake records from tables and from PEER and SMC files.

`_read` chooses the format. The module of each format returns a `Trace`, which `_read` checks and
converts to seconds and g.
"""
