"""Drawings: from the lines of a section to the geometry of a problem file."""
