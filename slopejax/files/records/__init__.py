"""Earthquake records, from tables and from PEER and SMC files."""
