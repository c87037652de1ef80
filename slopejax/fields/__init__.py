"""Distributions, correlation models and random fields."""
