"""Draw realisations of a long slope, shifted toward its likely slides.

Every normal of the section becomes a process along the slope, so the field's correlation is the
section's times a third factor. A sample is shifted toward one slide, of one circle and one width,
at a place that is drawn uniformly. Its weight sums over every such slide and place, so no estimate
is biased.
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
    """Return a field's scale of fluctuation along the slope, in m or ft.

    A field without a third scale varies along the slope as it does across it. With no correlation
    model the scale is infinite.
    """
    if spatial is None:
        return np.inf
    return spatial.scale_along_slope or float(spatial.scale_of_fluctuation[0])


class Stations(eqx.Module):
    """How the normals of the shared u vary from station to station along the slope.

    The rows of u that have the same correlation along the slope form a band, and the bands are
    drawn one after another.

    Attributes:
        processes: The random process of each band.
        place: For each row of the shared u, its row in the order of the bands.
        sizes: The number of rows in each band.
    """

    processes: tuple[StationProcess, ...]
    place: Int[Array, " dimension"]
    sizes: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, blocks: Sequence[Block], spacing: float, count: int) -> "Stations":
        """Sort the `blocks` of the shared u into bands, for `count` stations that lie `spacing` apart."""
        steps = [spacing / scale_along(block.spatial) for block in blocks]
        kinds = [
            (step and type(block.spatial), step) for block, step in zip(blocks, steps, strict=True)
        ]
        distinct = dict(zip(kinds, blocks, strict=True))
        band_of_block = [list(distinct).index(kind) for kind in kinds]
        bands = np.repeat(band_of_block, [block.size for block in blocks])
        processes = (
            StationProcess.of(block.spatial, step, count) for (_, step), block in distinct.items()
        )
        place = np.argsort(np.argsort(bands, kind="stable")).astype(np.int32)
        return cls(tuple(processes), place, tuple(np.bincount(bands).tolist()))

    @property
    def count(self) -> int:
        """The number of stations."""
        return self.processes[0].stations

    def bands(self) -> list[tuple[StationProcess, slice]]:
        """Return each band's process, and the slice of the rows that it draws."""
        ends = np.cumsum([0, *self.sizes]).tolist()
        return [(process, slice(*ends[k : k + 2])) for k, process in enumerate(self.processes)]

    def deviations(self, directions: Array, widths: Array) -> Array:
        """Return the standard deviation of direction . u, summed over some consecutive stations.

        `widths` holds the numbers of stations, and the result is shaped (directions, widths). This
        runs on the host.
        """
        variances = (
            np.outer(
                (directions[:, rows] ** 2).sum(axis=1), list(map(process.variance_of_sum, widths))
            )
            for process, rows in self.bands()
        )
        return np.sqrt(sum(variances))


class Slides(NamedTuple):
    """The slides that samples are shifted toward, in equal shares.

    Summed over a slide's width, its step times u is a normal variable of standard deviation beta.
    The shift moves that variable by beta squared.

    Attributes:
        steps: Each slide's step, with its entries in the order of the bands.
        widths: Each slide's width, in stations.
        beta: Each slide's reliability index, or 0 for a slide that shifts nothing.
    """

    steps: Float[Array, "slides dimension"]
    widths: Int[Array, " slides"]
    beta: Float[Array, " slides"]


class LongDraws(eqx.Module):
    """A source of realisations of a long slope, which are plain if there are no `slides`."""

    key: UInt32[Array, "2"]
    stations: Stations
    slides: Slides | None

    def __call__(self, number: Array) -> tuple[Array, Array | None]:
        """Return one sample's u, and its log weight if it is shifted. This is traced by JAX.

        u is shaped (dimension, stations), with its rows in the order of the bands.
        """
        key = jnp.stack(threefry(self.key, number, jnp.uint32(0)))
        bands = self.stations.bands()
        band_normals = [process(key, rows.stop - rows.start, rows.start) for process, rows in bands]
        if (slides := self.slides) is None:
            return jax.lax.optimization_barrier(jnp.concatenate(band_normals)), None
        step, width = (column[number % len(slides.beta)] for column in slides[:2])
        places = (self.stations.count - width + 1).astype(jnp.uint32)
        start = (threefry(self.key, number, jnp.uint32(1))[0] % places).astype(jnp.int32)
        shifted = [
            unshifted + step[rows, None] * process.covariance_with(start, width)[None]
            for unshifted, (process, rows) in zip(band_normals, bands, strict=True)
        ]
        u = jax.lax.optimization_barrier(jnp.concatenate(shifted))
        return u, _log_weight(slides, u)


def _log_weight(slides: Slides, u: Array) -> Array:
    """Return the log of the standard normal density over that of the mixture of all slides and places."""
    count = u.shape[1]
    widths = slides.widths[:, None]
    running_sums = jnp.pad(
        jax.lax.associative_scan(jnp.add, product(slides.steps, u), axis=1), ((0, 0), (1, 0))
    )
    stops = jnp.arange(count)[None] + widths
    window_sums = (
        jnp.take_along_axis(running_sums, jnp.minimum(stops, count), axis=1) - running_sums[:, :-1]
    )
    inverse_shares = (len(widths) * (count - widths + 1)).astype(u.dtype)
    exponents = window_sums - slides.beta[:, None] ** 2 / 2 - jnp.log(inverse_shares)
    return -jax.nn.logsumexp(jnp.where(stops <= count, exponents, -jnp.inf))
