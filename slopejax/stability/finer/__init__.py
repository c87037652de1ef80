"""Finer models, which evaluate a few realisations near failure again in more detail.

After sampling, the comparison with the coarser model of the run measures the error of its
resolution. `reliability/_finer.py` defines the interface. This is rung 3 of the ladder in the
manual.
"""
