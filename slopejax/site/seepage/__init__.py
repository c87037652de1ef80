"""Steady seepage by finite elements, with a free surface.

`_boundaries.py` lays the user's boundaries on the section's outline. `_model.py` meshes the
section, and refines it where `_corners.py` says. `_network.py` holds the equations, and
`_free_surface.py` solves them. `_levels.py` solves again for random heads, and `_readings.py` reads
the results. `site/_heads.py` calls these in turn.
"""
