"""Geometry, soils, water and loads."""
