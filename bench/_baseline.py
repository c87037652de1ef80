"""The yardstick: plain JAX Monte Carlo of Cho's frictional slope.

Two fields of 300 terms on 0.5 m cells meet 2,000 circles of 40 slices. Realisations are mapped
128 at a time, and Bishop's equation is iterated 8 times on every circle.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from bench._timing import per_second

BATCH = 128


def circles(count=2000, slices=40):
    """Each slice's cell, sine, cosine, width and weight."""
    random = np.random.default_rng(1)
    x0, x1 = random.uniform([7, 19.5], [14, 26], (count, 2)).T[..., None]
    y0, y1 = np.clip([x0 - 5, x1 - 5], 5, 15)
    chord = np.hypot(x1 - x0, y1 - y0)
    half = random.uniform(0.2, 1, (count, 1)) * np.arccos((y1 - y0) / chord)
    offset = 0.5 / np.tan(half)
    xc, yc = (x0 + x1) / 2 - offset * (y1 - y0), (y0 + y1) / 2 + offset * (x1 - x0)
    radius, width = np.hypot(xc - x0, yc - y0), np.tile((x1 - x0) / slices, slices)
    x = x0 + width.cumsum(axis=1) - width / 2
    sin = (x - xc) / radius
    y = yc - radius * np.sqrt(1 - sin**2)
    cell = 30 * (2 * x).astype(int) + (2 * y).astype(int).clip(0, 29)
    return cell, sin, (yc - y) / radius, width, 20 * width * (np.clip(x - 5, 5, 15) - y).clip(0)


@functools.cache
def _counter():
    cell, sin, cos, width, weight = map(jnp.asarray, circles())
    lags = [np.abs(np.subtract.outer(np.arange(n), np.arange(n))) / 2 for n in (60, 30)]
    variances, shapes = np.linalg.eigh(np.kron(np.exp(-lags[0] / 20), np.exp(-lags[1] / 2)))
    basis = jnp.asarray((shapes * np.sqrt(variances))[:, -300:])
    spread = np.sqrt(np.log(1 + np.array([[0.3], [0.2]]) ** 2))

    def least_factor(key):
        z = np.array([[1, 0], [-0.5, 0.75**0.5]]) @ jax.random.normal(key, (2, 300)) @ basis.T
        c, phi = np.array([[10], [np.radians(30)]]) * jnp.exp(spread * (z - spread / 2))
        c, tan = c[cell], jnp.tan(phi)[cell]

        def iterate(_, factor):
            resisting = (c * width + weight * tan) / jnp.maximum(cos + sin * tan / factor, 0.2)
            return resisting.sum(1, keepdims=True) / (weight * sin).sum(1, keepdims=True)

        return jax.lax.fori_loop(0, 8, iterate, jnp.full((len(cell), 1), 1.3)).min()

    return jax.jit(lambda key: (jax.vmap(least_factor)(jax.random.split(key, BATCH)) < 1).sum())


def rate():
    """Realisations per second."""
    return per_second(lambda: int(_counter()(jax.random.key(0))), BATCH)
