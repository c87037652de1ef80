"""A counter-based generator of standard normals.

Each number depends only on the seed, the number of its sample and the number of its variable.
"""

import math

import jax.numpy as jnp
from jax import Array, lax

from slopejax_kernels.trigonometry import sine

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
"""Threefry-2x32's rotations in bits, for alternate groups of four rounds (Salmon et al. 2011)."""
_PARITY = 0x1BD11BDA
"""Threefry's constant for the third word of its key schedule (Salmon et al. 2011)."""


def threefry(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Apply Threefry-2x32 with 20 rounds (Salmon et al. 2011) to uint32 counters that broadcast.

    The bits equal JAX's own. JAX rolls the rounds into a loop on the CPU, where they neither
    fuse nor stay in registers; written out, they run five times faster.
    """
    words = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(_PARITY))
    first = first + words[0]
    second = second + words[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            first = first + second
            second = ((second << bits) | (second >> (32 - bits))) ^ first
        first = first + words[group % 3]
        second = second + words[(group + 1) % 3] + jnp.uint32(group)
    return first, second


def _unit_interval(bits: Array, keep: int) -> Array:
    """Return the leading `keep` bits as a float32 in (0, 1]."""
    return ((bits >> (32 - keep)).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-keep


def standard_normals(key: Array, samples: Array, dimension: int, first: int | Array = 0) -> Array:
    """Return float32 normals shaped (dimension, samples), for uint32 sample numbers.

    It uses the Box-Muller transform z = sqrt(-2 ln p) sin(a), where p is uniform on (0, 1] and a on
    (-pi/2, pi/2). p has 31 bits, so the tail reaches 6.66 standard deviations. The variables are
    numbered from `first`.
    """
    variables = jnp.asarray(first, jnp.uint32) + jnp.arange(dimension, dtype=jnp.uint32)
    radial, angular = threefry(key, samples[None, :], variables[:, None])
    radius = jnp.sqrt(-2 * jnp.log(_unit_interval(radial, 31)))
    angle = math.pi * (_unit_interval(angular, 23) - 0.5)
    # Without the barrier XLA draws a number again, unvectorised, wherever a look-up reads it.
    return lax.optimization_barrier(radius * sine(angle))
