"""Separable autocorrelation models (Li & Lumb 1987, Table 4)."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, check_number


class CorrelationModel(eqx.Module):
    """rho(dx, dy) = r(|dx| / delta_x) r(|dy| / delta_y).

    Give either the `scale_of_fluctuation` delta, the integral of rho over all lags, or the model's
    `autocorrelation_distance`: (horizontal, vertical) or one number for both, `inf` allowed.
    `dip` turns the first axis anticlockwise from horizontal, in degrees.

    A new model subclasses this one and writes `unit`.
    """

    scale_of_fluctuation: Float[Array, "2"]
    dip: Float[Array, ""]

    name: ClassVar[str]
    scale_per_distance: ClassVar[float] = 1.0

    def __init__(
        self,
        scale_of_fluctuation: Any = None,
        *,
        autocorrelation_distance: Any = None,
        dip: float = 0.0,
    ) -> None:
        if (scale_of_fluctuation is None) == (autocorrelation_distance is None):
            raise InputError("", "give one of scale_of_fluctuation and autocorrelation_distance")
        if scale_of_fluctuation is not None:
            self.scale_of_fluctuation = _lengths("scale_of_fluctuation", scale_of_fluctuation)
        else:
            distance = _lengths("autocorrelation_distance", autocorrelation_distance)
            self.scale_of_fluctuation = self.scale_per_distance * distance
        self.dip = floats(check_number("dip", dip, least=-90, most=90))

    @abstractmethod
    def unit(self, lag: Array) -> Array:
        """r at a lag >= 0 in scales of fluctuation; it integrates to 1/2 over (0, inf)."""

    def along(self, axis: int, lag: Array) -> Array:
        """The correlation at a lag along the model's first (0) or second (1) axis."""
        return self.unit(abs(lag) / self.scale_of_fluctuation[axis])

    def __call__(self, dx: Array, dy: Array) -> Array:
        """The correlation between points `dx` and `dy` apart. Differentiable in the scales."""
        first, second = to_axes(self.dip, floats(dx), floats(dy))
        return self.along(0, first) * self.along(1, second)


def _library(*arrays: Array) -> Any:
    """NumPy for NumPy input, so that set-up work compiles nothing; otherwise JAX."""
    return np if all(isinstance(a, np.ndarray | np.generic | float) for a in arrays) else jnp


def to_axes(dip: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Coordinates along axes turned anticlockwise by `dip` degrees."""
    xp = _library(dip)
    cos, sin = xp.cos(xp.radians(dip)), xp.sin(xp.radians(dip))
    return cos * x + sin * y, cos * y - sin * x


def _lengths(key: str, value: Any) -> Array:
    advice = "it must be a length above 0, or [horizontal, vertical] of them; inf is allowed"
    try:
        lengths = floats(value) * np.ones(2)
    except (TypeError, ValueError):
        raise InputError(key, f"got {value!r}; {advice}") from None
    if isinstance(lengths, np.ndarray) and (lengths.shape != (2,) or not np.all(lengths > 0)):
        raise InputError(key, f"got {value!r}; {advice}")
    return lengths


class Exponential(CorrelationModel):
    """r = exp(-2 |d| / delta) = exp(-|d| / L), so delta = 2 L."""

    name: ClassVar[str] = "exponential"
    scale_per_distance: ClassVar[float] = 2.0

    def unit(self, lag: Array) -> Array:
        return _library(lag).exp(-2 * lag)


class Gaussian(CorrelationModel):
    """r = exp(-pi (d / delta)^2) = exp(-(d / L)^2), so delta = sqrt(pi) L."""

    name: ClassVar[str] = "gaussian"
    scale_per_distance: ClassVar[float] = math.sqrt(math.pi)

    def unit(self, lag: Array) -> Array:
        return _library(lag).exp(-math.pi * lag**2)


class SecondOrder(CorrelationModel):
    """Second-order autoregressive: r = (1 + |d| / L) exp(-|d| / L), so delta = 4 L."""

    name: ClassVar[str] = "second-order"
    scale_per_distance: ClassVar[float] = 4.0

    def unit(self, lag: Array) -> Array:
        return (1 + 4 * lag) * _library(lag).exp(-4 * lag)


class Cosine(CorrelationModel):
    """Cosine exponential: r = exp(-|d| / L) cos(d / L), so delta = L."""

    name: ClassVar[str] = "cosine"

    def unit(self, lag: Array) -> Array:
        return _library(lag).exp(-lag) * _library(lag).cos(lag)


CORRELATION_MODELS: dict[str, type[CorrelationModel]] = {
    model.name: model for model in (Exponential, Gaussian, SecondOrder, Cosine)
}
