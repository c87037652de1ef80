"""Read one soil property from a file of soundings or laboratory results.

`_read` is the entry point. `_formats` turns a file of any format into tables (`_table`), whose
columns each have a role such as "depth" or "qc" (`_roles`). For each table, `_readings` chooses the
columns (`_choice`), parses them (`_values`), works out depths and elevations (`_levels`), tells the
soundings apart (`_identity`) and, for a cone test, calculates the strength (`_cone`).
"""
