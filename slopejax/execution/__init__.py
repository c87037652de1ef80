"""Tiles, threads, precision and random streams."""
