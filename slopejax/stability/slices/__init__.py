"""Methods of slices, which solve the equilibrium of one slip surface.

`_loaded.py` puts forces and strengths on the slices. `_slice_method.py` defines what a method does
with them, and `_objective.py` applies a method to the batches of surfaces that a search tries.
"""
