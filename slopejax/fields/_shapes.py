"""Maps from a standard normal z to a variable of given mean and standard deviation.

A `Shape` is the part of a distribution that traced code evaluates. The mean and the standard
deviation are arguments, because under a trend they differ from point to point.
"""

import math
from abc import abstractmethod
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf
from jaxtyping import Float

from slopejax._arrays import Array

_REACH = 8.0
"""A tabulated shape spans z from minus to plus this value. The chance of lying beyond is about
1e-15."""
_KNOTS = 1025
"""The number of values in a tabulated shape. They make steps of 1/64 in z, which is fine enough for
a cubic and small enough for the processor's cache."""


class Shape(eqx.Module):
    """A family of distributions, as a function of a standard normal."""

    @abstractmethod
    def from_normal(self, z: Array, mean: Array, sd: Array, retained: Array = 1.0) -> Array:
        """Return x = F^-1(Phi(z)), where F is the distribution function. It is differentiable.

        `retained` is the variance of z, which is below 1 if z comes from a truncated expansion.
        """

    def correlation(self, rho: Array, cov: Array) -> Array:
        """Return the correlation of two values whose underlying normals have the correlation `rho`.

        By default it is taken as `rho`, to which it is close.
        """
        return rho


class NormalShape(Shape):
    """The normal distribution."""

    def from_normal(self, z: Array, mean: Array, sd: Array, retained: Array = 1.0) -> Array:
        return mean + sd * z


class LogNormalShape(Shape):
    """The lognormal distribution."""

    def from_normal(self, z: Array, mean: Array, sd: Array, retained: Array = 1.0) -> Array:
        """Return x = mean exp(s z - s^2 retained / 2), with s^2 = ln(1 + (sd / mean)^2).

        That is the average over the terms that the expansion leaves out, so truncation does not
        lower the mean.
        """
        scattered = (mean > 0) & (sd > 0)
        cov = jnp.where(scattered, sd, 1) / jnp.where(scattered, mean, 1)
        s = jnp.where(scattered, jnp.sqrt(jnp.log1p(cov**2)), 0)
        return mean * jnp.exp(s * z - s**2 * retained / 2)

    def correlation(self, rho: Array, cov: Array) -> Array:
        square = jnp.maximum(cov**2, 1e-8)
        return jnp.expm1(rho * jnp.log1p(square)) / square


class UniformShape(Shape):
    """The uniform distribution."""

    def from_normal(self, z: Array, mean: Array, sd: Array, retained: Array = 1.0) -> Array:
        return mean + math.sqrt(3) * sd * erf(z / math.sqrt(2))


class TabulatedShape(Shape):
    """A distribution whose quantile function JAX lacks, interpolated from a table by cubics.

    `knots` holds the standardised quantiles at evenly spaced z. They come from `quantile`, which
    maps z to a variable with this `mean` and `sd`.
    """

    knots: Float[Array, " knots"]

    def __init__(self, quantile: Callable[[Array], Array], mean: float, sd: float) -> None:
        self.knots = (quantile(np.linspace(-_REACH, _REACH, _KNOTS)) - mean) / sd

    def from_normal(self, z: Array, mean: Array, sd: Array, retained: Array = 1.0) -> Array:
        knots = jnp.asarray(self.knots)
        place = jnp.clip((z + _REACH) * ((_KNOTS - 1) / (2 * _REACH)), 1, _KNOTS - 2)
        index = jnp.minimum(place.astype(jnp.int32), _KNOTS - 3)
        t = place - index.astype(place.dtype)
        a, b, c, d = (knots[index + offset] for offset in (-1, 0, 1, 2))
        cubic = b + t / 2 * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
        return mean + sd * jnp.clip(cubic, knots[0], knots[-1])
