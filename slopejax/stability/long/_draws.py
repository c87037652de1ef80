"""Realisations of a long slope, drawn toward its likely slides.

Every normal of the section becomes a process along the slope, so the field's correlation is the
section's times a third factor. A sample is shifted toward one slide, of one circle and one width, at a
place that is drawn evenly. Its weight sums over every such slide and place, so no estimate is biased.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from slopejax._arrays import Array
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._stations import StationProcess
from slopejax.reliability.states._normals import Block
from slopejax_kernels.kronecker import product
from slopejax_kernels.normals import threefry


def scale_along(spatial: CorrelationModel | None) -> float:
    """In m or ft. A field without a third scale varies along the slope as it does across it."""
    if spatial is None:
        return np.inf
    return spatial.scale_along_slope or float(spatial.scale_of_fluctuation[0])


class Stations(eqx.Module):
    """Rows that vary alike form a band, with one of the `processes`. Row k of the shared u is row
    `place`[k] of the bands in turn."""

    processes: tuple[StationProcess, ...]
    place: Int[Array, " dimension"]
    sizes: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, blocks: Sequence[Block], spacing: float, count: int) -> "Stations":
        steps = [spacing / scale_along(block.spatial) for block in blocks]
        kinds = [
            (step and type(block.spatial), step) for block, step in zip(blocks, steps, strict=True)
        ]
        distinct = dict(zip(kinds, blocks, strict=True))
        bands = np.repeat([list(distinct).index(kind) for kind in kinds], [b.size for b in blocks])
        processes = (StationProcess.of(b.spatial, step, count) for (_, step), b in distinct.items())
        place = np.argsort(np.argsort(bands, kind="stable")).astype(np.int32)
        return cls(tuple(processes), place, tuple(np.bincount(bands).tolist()))

    @property
    def count(self) -> int:
        return self.processes[0].stations

    def bands(self) -> list[tuple[StationProcess, slice]]:
        ends = np.cumsum([0, *self.sizes]).tolist()
        return [(each, slice(*ends[k : k + 2])) for k, each in enumerate(self.processes)]

    def deviations(self, directions: Array, widths: Array) -> Array:
        """On the host: of each direction's sum over each width, shaped (directions, widths)."""
        variances = (
            np.outer(
                (directions[:, rows] ** 2).sum(axis=1), list(map(each.variance_of_sum, widths))
            )
            for each, rows in self.bands()
        )
        return np.sqrt(sum(variances))


class Slides(NamedTuple):
    """Those that samples are shifted toward, in equal shares. Summed over its width, a slide's `step`
    times u is a normal variable of deviation `beta`, which the shift moves by beta squared."""

    steps: Float[Array, "slides dimension"]
    widths: Int[Array, " slides"]
    beta: Float[Array, " slides"]


class LongDraws(eqx.Module):
    key: UInt32[Array, "2"]
    stations: Stations
    slides: Slides | None

    def __call__(self, number: Array) -> tuple[Array, Array | None]:
        """Traced, for one sample: u shaped (dimension, stations), band by band; and its log weight."""
        key = jnp.stack(threefry(self.key, number, jnp.uint32(0)))
        bands = self.stations.bands()
        parts = [each(key, rows.stop - rows.start, rows.start) for each, rows in bands]
        if (slides := self.slides) is None:
            return jax.lax.optimization_barrier(jnp.concatenate(parts)), None
        step, width = (each[number % len(slides.beta)] for each in slides[:2])
        places = (self.stations.count - width + 1).astype(jnp.uint32)
        start = (threefry(self.key, number, jnp.uint32(1))[0] % places).astype(jnp.int32)
        shifted = [
            part + step[rows, None] * each.covariance_with(start, width)[None]
            for part, (each, rows) in zip(parts, bands, strict=True)
        ]
        u = jax.lax.optimization_barrier(jnp.concatenate(shifted))
        return u, _log_weight(slides, u)


def _log_weight(slides: Slides, u: Array) -> Array:
    count = u.shape[1]
    widths = slides.widths[:, None]
    sums = jnp.pad(
        jax.lax.associative_scan(jnp.add, product(slides.steps, u), axis=1), ((0, 0), (1, 0))
    )
    stops = jnp.arange(count)[None] + widths
    within = jnp.take_along_axis(sums, jnp.minimum(stops, count), axis=1) - sums[:, :-1]
    shares = (len(widths) * (count - widths + 1)).astype(u.dtype)
    exponents = within - slides.beta[:, None] ** 2 / 2 - jnp.log(shares)
    return -jax.nn.logsumexp(jnp.where(stops <= count, exponents, -jnp.inf))
