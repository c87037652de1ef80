"""Slip surfaces: their shapes, how they are cut into slices, and the searches for the critical one.

`_surfaces.py` defines what a search must provide and what it may ask of a stability method. Every
surface is held as a `Path` (`_paths.py`), which `_slicing.py` cuts into slices.
"""
