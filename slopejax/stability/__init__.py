"""Stability models and the limit states that they make."""
