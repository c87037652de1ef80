"""Procedures that need both a stability model and an estimator."""
