"""Distributions, correlation models and random fields.

Together they turn a vector u of independent standard normals into the values of random properties.
"""
