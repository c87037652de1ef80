"""A record in the slope's units, and the kh that stands for its displacement limit.

Displacement falls as the yield acceleration rises. So a slope slides further than the limit exactly
if F < 1 under the yield acceleration of the block that slides as far as the limit.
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
"""Of a yield acceleration as a share of the peak: from a millionth to all but a ten-thousandth."""
_NODES = np.linspace(-8, 8, 1601)
"""Standard normals for the moments of a random kh: close, as it has a corner where it leaves 0."""


def scaled_record(seismic: Seismic, scale: float | None = None) -> Array:
    """By default at the mean of its scale."""
    scale = as_distribution("scale", seismic.scale).mean if scale is None else scale
    return np.array(seismic.record) * [1, scale]


@as_setup
def scales_at(seismic: Seismic, z: Array) -> Array:
    """The record's scale at standard normals. A random one that is drawn below 0 is 0."""
    law = as_distribution("scale", seismic.scale)
    if not is_random(law):
        return np.full(len(z), float(law.mean))
    return np.maximum(np.asarray(law.from_normal(np.asarray(z, float))), 0)


@dataclass(frozen=True, kw_only=True)
class _RandomLimit(Distribution):
    """The limit's kh under a random scale. Both rise with the same standard normal."""

    shape: Shape
    name: ClassVar[str] = "tabulated"

    def _shape(self) -> Shape:
        return self.shape


def _under_random_scale(seismic: Seismic, limit: float) -> Distribution:
    """Under s times the record, a block that yields at s k slides s times as far as one at k did."""
    record = scaled_record(seismic, 1.0)
    if (peak := peak_of(record)) == 0:
        return Constant(0.0)
    slid = np.array(
        [displacement(record, peak * share) for share in scipy.special.expit(_LOG_ODDS)]
    )
    distinct = (slid > 0) & (slid < np.append(np.inf, np.minimum.accumulate(slid)[:-1]))
    log_scales = np.log(limit / slid[distinct])
    log_odds = scipy.interpolate.PchipInterpolator(log_scales, _LOG_ODDS[distinct])

    def quantile(z: Array) -> Array:
        scales = scales_at(seismic, z)
        within = np.log(np.clip(scales, *np.exp(log_scales[[0, -1]])))
        shares = scipy.special.expit(log_odds(within))
        return np.where(scales > np.exp(log_scales[0]), scales * peak * shares, 0)

    values = quantile(_NODES)
    weights = np.exp(-(_NODES**2) / 2)
    mean = float(np.average(values, weights=weights))
    sd = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    if sd == 0:
        return Constant(mean)
    return _RandomLimit(mean, sd=sd, shape=TabulatedShape(quantile, mean, sd))


def _limit_of(seismic: Seismic, units: str) -> float:
    """In g s², as the block's displacements are."""
    assert seismic.displacement_limit is not None
    return seismic.displacement_limit / GRAVITY[units]


def kh_at_mean_scale(seismic: Seismic, units: str, sign: int = 1) -> float:
    """That of the displacement limit. A `sign` of -1 reverses the record."""
    return yield_acceleration_for(scaled_record(seismic) * [1, sign], _limit_of(seismic, units))


@functools.lru_cache(maxsize=8)
def _limit_kh(seismic: Seismic, units: str) -> Distribution:
    if is_random(seismic.scale):
        return _under_random_scale(seismic, _limit_of(seismic, units))
    return Constant(kh_at_mean_scale(seismic, units))


def applied_kh(seismic: Seismic, units: str) -> Distribution:
    """The kh of the limit state: the one that was given, or that of the displacement limit."""
    if seismic.displacement_limit is None:
        return as_distribution("seismic.kh", seismic.kh)
    return _limit_kh(seismic, units)
