"""Stability of a terrain: the method of columns on spheres and ellipsoids, and shallow slides by cell."""
