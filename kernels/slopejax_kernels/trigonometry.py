"""A sine and a tangent for angles in (-pi/2, pi/2), written so that they vectorise.

XLA's versions do not, because they call the C library.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array


@jax.jit
def sine(angle: Array) -> Array:
    """Return sin(angle) by its Taylor series to the 11th power, within 6e-8 for |angle| <= pi/2."""
    square = angle * angle
    total = jnp.zeros_like(angle)
    for power in range(11, 0, -2):
        total = 1 / math.factorial(power) - square * total
    return angle * total


def tangent(angle: Array) -> Array:
    """Return tan(angle) for |angle| < pi/2.

    In float32 it uses seven levels of Lambert's continued fraction.
    """
    if angle.dtype == jnp.float64:
        return jnp.tan(angle)
    square = angle * angle
    numerator = 135135 - square * (17325 - square * (378 - square))
    denominator = 135135 - square * (62370 - square * (3150 - 28 * square))
    return angle * numerator / denominator
