"""Solve many banded systems that share one pattern of entries, with the samples on the last axis."""

import jax.numpy as jnp
from jax import Array, lax

from slopejax_kernels.sweep import row


def solve_banded(
    upper: Array, lower: Array, column_sums: Array, right: Array, transposed: bool = False
) -> Array:
    """Solve A x = b in each sample, by elimination without pivoting.

    The diagonal is not given. Each pivot is found from the sum of its column, as Grassmann, Taksar and
    Heyman (1985) do. In the matrix of a conservation law that subtracts nothing, so single precision is
    enough even where the entries differ by many orders of magnitude.

    Args:
        upper: A[i, j] at [i, j % band], for j from i + 1 to i + band. It is shaped (rows, band, samples).
        lower: A[j, i] at the same place.
        column_sums: The sum of each column of A, shaped (rows, samples).
        right: b, in the same shape.
        transposed: Whether to solve with the transpose of A instead.

    Returns:
        x, shaped like b.
    """
    rows, band, samples = upper.shape
    if band == 1:
        return _tridiagonal(upper[:, 0], lower[:, 0], column_sums, right, transposed)

    def eliminate(
        pending: tuple[Array, Array, Array], given: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        # `pending` holds what the earlier pivots have added to the next rows. Each new row takes the
        # place that the pivot leaves, so that nothing has to be moved.
        window, sums, rights = pending
        place = given[4]
        stays = (jnp.arange(band) != place)[:, None]
        across = given[0] + jnp.where(stays, row(window, place), 0)
        down = lax.dynamic_index_in_dim(window, place, 1, False, allow_negative_indices=False)
        down = given[1] + jnp.where(stays, down, 0)
        total = given[2] + row(sums, place)
        inverse = 1 / (total - sum(jnp.unstack(down)))
        value = (given[3] + row(rights, place)) * inverse
        scaled, down, value, total = lax.optimization_barrier(
            (across * inverse[None], down, value, total)
        )
        window = jnp.where(stays[None] & stays[:, None], window, 0) - down[:, None] * scaled[None]
        sums = jnp.where(stays, sums, 0) - total[None] * scaled
        rights = jnp.where(stays, rights, 0) - (across if transposed else down) * value[None]
        return (window, sums, rights), (down * inverse[None] if transposed else scaled, value)

    def substitute(later: Array, reduced: tuple[Array, ...]) -> tuple[Array, Array]:
        x = reduced[1] - sum(jnp.unstack(reduced[0] * later))
        return lax.dynamic_update_index_in_dim(later, x, reduced[2], 0), x

    places = jnp.arange(rows, dtype=jnp.int32) % band
    zeros = jnp.zeros((band, samples), right.dtype)
    start = jnp.zeros((band, band, samples), right.dtype), zeros, zeros
    reduced = lax.scan(eliminate, start, (upper, lower, column_sums, right, places))[1]
    return lax.scan(substitute, zeros, (*reduced, places), reverse=True)[1]


def _tridiagonal(
    upper: Array, lower: Array, column_sums: Array, right: Array, transposed: bool
) -> Array:
    """Do what `solve_banded` does for a band of 1, whose elimination leaves the other entries alone."""

    def eliminate(pending: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
        across, down, total, value = given
        total = total + pending[0]
        inverse = 1 / (total - down)
        value = (value + pending[1]) * inverse
        passed, kept = (across, down) if transposed else (down, across)
        pending = -jnp.stack([total * across * inverse, passed * value])
        return pending, jnp.stack([kept * inverse, value])

    def substitute(later: Array, reduced: Array) -> tuple[Array, Array]:
        x = reduced[1] - reduced[0] * later
        return x, x

    zeros = jnp.zeros((2, *right.shape[1:]), right.dtype)
    reduced = lax.scan(eliminate, zeros, (upper, lower, column_sums, right))[1]
    return lax.scan(substitute, zeros[0], reduced, reverse=True)[1]
