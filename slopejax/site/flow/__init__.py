"""Saturated and unsaturated flow by Richards' equation, in JAX, with the samples on the last axis.

`_equations.py` has the balance of water at the nodes of a network, which is a column or the mesh of a
section. `_stepping.py` follows it through time, and `_derivatives.py` gives it an adjoint. `_grids.py` lays
out the network and `_schedule.py` the times. `_model.py` joins these to the random soils of a site, and
`_heads.py` hands the pressures to the stability methods.
"""
