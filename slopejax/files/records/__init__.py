"""Earthquake records, from tables and from PEER files."""
