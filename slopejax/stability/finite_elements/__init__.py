"""Finite elements: strength reduction, bearing capacity, and a footing's load-settlement curve."""
