"""Steady seepage by finite elements, with a free surface."""
