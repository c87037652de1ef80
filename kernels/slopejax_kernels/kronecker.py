"""Matrix products that build a separable field without forming its full basis."""

import jax.numpy as jnp
from jax import Array, lax


def product(matrix: Array, array: Array) -> Array:
    """Contract a matrix with the first axis of an array, in full precision (never TF32)."""
    return jnp.tensordot(matrix, array, 1, precision=lax.Precision.HIGHEST)


def synthesise(horizontal: Array, vertical: Array, coefficients: Array) -> Array:
    """Return z[i, j] = sum over a, b of horizontal[i, a] vertical[j, b] coefficients[b, a].

    Trailing axes of `coefficients` are samples. The cells come back flat, j running fastest.
    """
    columns = jnp.swapaxes(product(vertical, coefficients), 0, 1)
    return product(horizontal, columns).reshape(-1, *coefficients.shape[2:])
