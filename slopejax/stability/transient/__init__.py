"""Stability under a flow that changes with time, or between realisations.

`_analysis.py` applies any stability method to the water of each time, at mean values. `_model.py` wraps that
method's limit state, so that every realisation meets its own history of pressures. `_offers.py` tells the
estimators about it, and `_timing.py` finds when its failures happen.
"""
