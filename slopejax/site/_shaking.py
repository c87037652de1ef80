"""Scale an earthquake's record, and find the kh that is equivalent to its displacement limit.

Displacement falls as the yield acceleration rises. Let kh be the yield acceleration of the block
that slides exactly as far as the limit. A slope then slides further than the limit if and only if F
< 1 under that kh.
"""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import Constant, Distribution, as_distribution, is_random
from slopejax.fields._shapes import Shape, TabulatedShape
from slopejax.physics._sliding_block import displacement, peak_of, yield_acceleration_for
from slopejax.site._actions import Seismic

GRAVITY = {"si": 9.80665, "us": 9.80665 / 0.3048}
"""Standard gravity in m/s² and in ft/s², by definition."""
_LOG_ODDS = np.linspace(-14, 9, 461)
"""The yield accelerations at which displacement is tabulated, as the log-odds of their share of the
peak. The shares run from a millionth to all but a ten-thousandth."""
_NODES = np.linspace(-8, 8, 1601)
"""The standard normal values over which the moments of a random kh are summed. They are close
together, since kh has a corner where it leaves 0."""


def scaled_record(seismic: Seismic, scale: float | None = None) -> Array:
    """Return the record with its accelerations multiplied by `scale`, by default the mean scale."""
    scale = as_distribution("scale", seismic.scale).mean if scale is None else scale
    return np.array(seismic.record) * [1, scale]


@as_setup
def scales_at(seismic: Seismic, z: Array) -> Array:
    """Return the record's scale at the standard normals z. A random scale below 0 is set to 0."""
    distribution = as_distribution("scale", seismic.scale)
    if not is_random(distribution):
        return np.full(len(z), float(distribution.mean))
    return np.maximum(np.asarray(distribution.from_normal(np.asarray(z, float))), 0)


@dataclass(frozen=True, kw_only=True)
class _RandomLimit(Distribution):
    """The distribution of the equivalent kh under a random scale.

    It rises with the same standard normal as the scale does.
    """

    shape: Shape
    name: ClassVar[str] = "tabulated"

    def _shape(self) -> Shape:
        return self.shape


def _under_random_scale(seismic: Seismic, limit: float) -> Distribution:
    """Return the distribution of the kh at which a block slides as far as `limit`, in g s².

    Under s times the record, a block that yields at s k slides s times as far as one that yields at
    k does under the record itself. One table of displacements therefore serves every scale.
    """
    record = scaled_record(seismic, 1.0)
    if (peak := peak_of(record)) == 0:
        return Constant(0.0)
    displacements = np.array(
        [displacement(record, peak * share) for share in scipy.special.expit(_LOG_ODDS)]
    )
    is_distinct = (displacements > 0) & (
        displacements < np.append(np.inf, np.minimum.accumulate(displacements)[:-1])
    )
    log_scales = np.log(limit / displacements[is_distinct])
    log_odds = scipy.interpolate.PchipInterpolator(log_scales, _LOG_ODDS[is_distinct])

    def quantile(z: Array) -> Array:
        scales = scales_at(seismic, z)
        clipped_log_scales = np.log(np.clip(scales, *np.exp(log_scales[[0, -1]])))
        shares = scipy.special.expit(log_odds(clipped_log_scales))
        return np.where(scales > np.exp(log_scales[0]), scales * peak * shares, 0)

    values = quantile(_NODES)
    weights = np.exp(-(_NODES**2) / 2)
    mean = float(np.average(values, weights=weights))
    sd = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    if sd == 0:
        return Constant(mean)
    return _RandomLimit(mean, sd=sd, shape=TabulatedShape(quantile, mean, sd))


def _limit_of(seismic: Seismic, units: str) -> float:
    """Return the displacement limit in g s², which is the unit of the block's displacements."""
    assert seismic.displacement_limit is not None
    return seismic.displacement_limit / GRAVITY[units]


def kh_at_mean_scale(seismic: Seismic, units: str, sign: int = 1) -> float:
    """Return the kh equivalent to the displacement limit, with the record's scale at its mean.

    A `sign` of -1 reverses the record.
    """
    return yield_acceleration_for(scaled_record(seismic) * [1, sign], _limit_of(seismic, units))


@functools.lru_cache(maxsize=8)
def _limit_kh(seismic: Seismic, units: str) -> Distribution:
    """Return the distribution of the kh that is equivalent to the displacement limit."""
    if is_random(seismic.scale):
        return _under_random_scale(seismic, _limit_of(seismic, units))
    return Constant(kh_at_mean_scale(seismic, units))


def applied_kh(seismic: Seismic, units: str) -> Distribution:
    """Return the kh of the limit state: the user's, or the equivalent of any displacement limit."""
    if seismic.displacement_limit is None:
        return as_distribution("seismic.kh", seismic.kh)
    return _limit_kh(seismic, units)
