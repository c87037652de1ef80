"""Separable autocorrelation models (Li & Lumb 1987, Table 4)."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats, library_of
from slopejax._errors import InputError, check_number


class CorrelationModel(eqx.Module):
    """A model of how a property's correlation falls with distance.

    The correlation is rho(dx, dy) = r(|dx| / delta_x) r(|dy| / delta_y). Give either
    `scale_of_fluctuation` or `autocorrelation_distance`, as (horizontal, vertical) or as one number
    for both. A length may be `inf`. A third entry is the length along the slope, which only a long
    slope uses.

    To add a model, subclass this one and define `unit`.

    Args:
        scale_of_fluctuation: delta, the integral of r over all lags, in m or ft.
        autocorrelation_distance: The length L in the model's own formula, in m or ft.
        dip: The angle of the first axis, anticlockwise from horizontal, in degrees from -90 to 90.
            The default is level bedding.

    Attributes:
        name: The model's name in a problem file.
        scale_per_distance: delta / L.
        scale_along_slope: The third delta, in m or ft; None if none was given.
    """

    scale_of_fluctuation: Float[Array, "2"]
    dip: Float[Array, ""]
    scale_along_slope: float | None = eqx.field(static=True, default=None, kw_only=True)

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
            scales = _lengths("scale_of_fluctuation", scale_of_fluctuation)
        else:
            distances = _lengths("autocorrelation_distance", autocorrelation_distance)
            scales = self.scale_per_distance * distances
        self.scale_of_fluctuation = scales[:2]
        self.scale_along_slope = float(scales[2]) if len(scales) == 3 else None
        self.dip = floats(check_number("dip", dip, least=-90, most=90))

    @abstractmethod
    def unit(self, lag: Array) -> Array:
        """Return the correlation r along one axis, for a scale of fluctuation of 1.

        Args:
            lag: Distances of 0 or more, in scales of fluctuation.

        Returns:
            r at each lag. It integrates to 1/2 over (0, inf).
        """

    def along(self, axis: int, lag: Array) -> Array:
        """Return the correlation along one of the model's two axes.

        Args:
            axis: 0 for the first axis, which is horizontal if there is no dip; 1 for the second.
            lag: Distances along it, in m or ft.

        Returns:
            The correlation at each lag.
        """
        return self.unit(abs(lag) / self.scale_of_fluctuation[axis])

    def __call__(self, dx: Array, dy: Array) -> Array:
        """Return the correlation between two points. It is differentiable in the scales.

        Args:
            dx: Their horizontal distance, with its sign, in m or ft.
            dy: Their vertical distance, with its sign, in m or ft.

        Returns:
            rho for each pair of `dx` and `dy`.
        """
        first, second = to_axes(self.dip, floats(dx), floats(dy))
        return self.along(0, first) * self.along(1, second)


def to_axes(dip: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Return the coordinates of (x, y) along axes that are turned anticlockwise by `dip` degrees."""
    xp = library_of(dip)
    cos = xp.cos(xp.radians(dip))
    sin = xp.sin(xp.radians(dip))
    return cos * x + sin * y, cos * y - sin * x


def _lengths(key: str, value: Any) -> Array:
    """Check the lengths that a user gave, and return them as an array of two or three."""
    advice = (
        "it must be a length above 0, or [horizontal, vertical] of them, with or without a third along "
        "the slope; inf is allowed"
    )
    try:
        lengths = floats(value)
        lengths = lengths if lengths.shape == (3,) else lengths * np.ones(2)
    except (TypeError, ValueError):
        raise InputError(key, f"got {value!r}; {advice}") from None
    if isinstance(lengths, np.ndarray) and (lengths.ndim != 1 or not np.all(lengths > 0)):
        raise InputError(key, f"got {value!r}; {advice}")
    return lengths


class Exponential(CorrelationModel):
    """Exponential correlation: r = exp(-2 |d| / delta) = exp(-|d| / L), so delta = 2 L.

    It takes the arguments of `CorrelationModel`.

    Examples:
        >>> import slopejax as sj
        >>> model = sj.Exponential(autocorrelation_distance=(20, 2))
        >>> model.scale_of_fluctuation.tolist()
        [40.0, 4.0]
        >>> round(float(model(20, 0)), 3)
        0.368
    """

    name: ClassVar[str] = "exponential"
    scale_per_distance: ClassVar[float] = 2.0

    def unit(self, lag: Array) -> Array:
        return library_of(lag).exp(-2 * lag)


class Gaussian(CorrelationModel):
    """Gaussian correlation: r = exp(-pi (d / delta)^2) = exp(-(d / L)^2), so delta = sqrt(pi) L.

    It takes the arguments of `CorrelationModel`.
    """

    name: ClassVar[str] = "gaussian"
    scale_per_distance: ClassVar[float] = math.sqrt(math.pi)

    def unit(self, lag: Array) -> Array:
        return library_of(lag).exp(-math.pi * lag**2)


class SecondOrder(CorrelationModel):
    """Second-order autoregressive correlation: r = (1 + |d| / L) exp(-|d| / L), so delta = 4 L.

    It takes the arguments of `CorrelationModel`.
    """

    name: ClassVar[str] = "second-order"
    scale_per_distance: ClassVar[float] = 4.0

    def unit(self, lag: Array) -> Array:
        return (1 + 4 * lag) * library_of(lag).exp(-4 * lag)


class Cosine(CorrelationModel):
    """Cosine exponential correlation: r = exp(-|d| / L) cos(d / L), so delta = L.

    It takes the arguments of `CorrelationModel`.
    """

    name: ClassVar[str] = "cosine"

    def unit(self, lag: Array) -> Array:
        return library_of(lag).exp(-lag) * library_of(lag).cos(lag)


CORRELATION_MODELS: dict[str, type[CorrelationModel]] = {
    model.name: model for model in (Exponential, Gaussian, SecondOrder, Cosine)
}
