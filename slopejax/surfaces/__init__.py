"""Slip surfaces: shapes, slicing and searches."""
