"""The geometry, soils, water and loads of a slope.

The user describes a `Slope` (`_slope.py`). `build_site` (`_build.py`) turns it into a `Site`
(`_site.py`), which holds arrays in local coordinates and gives the soil's properties at any point
of any realisation.
"""
