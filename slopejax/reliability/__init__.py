"""This package defines the limit state, and the estimators that find its probability of failure."""
