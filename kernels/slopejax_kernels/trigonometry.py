"""Sine and tangent on (-pi/2, pi/2) that vectorise: XLA calls the C library for its own."""

import math

import jax
import jax.numpy as jnp
from jax import Array


@jax.jit
def sine(angle: Array) -> Array:
    """Taylor series to the 11th power: within 6e-8 of sin for |angle| <= pi/2."""
    square = angle * angle
    total = jnp.zeros_like(angle)
    for power in range(11, 0, -2):
        total = 1 / math.factorial(power) - square * total
    return angle * total


def tangent(angle: Array) -> Array:
    """tan(angle) for |angle| < pi/2; in float32, by seven levels of Lambert's fraction."""
    if angle.dtype == jnp.float64:
        return jnp.tan(angle)
    square = angle * angle
    above = 135135 - square * (17325 - square * (378 - square))
    below = 135135 - square * (62370 - square * (3150 - 28 * square))
    return angle * above / below
