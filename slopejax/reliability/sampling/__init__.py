"""Estimators that count failures: Monte Carlo and its kin, and subset simulation."""
