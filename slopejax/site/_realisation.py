"""A realisation of a site, the places at which it is read, and what is found there."""

import equinox as eqx
import jax
from jaxtyping import Float

from slopejax._arrays import Array, rows_joined
from slopejax.fields._grid import Stencil


class Realisation(eqx.Module):
    """Each soil's normal fields (cells, *samples), and the scalar actions (*samples) by key.

    A stacked site has them all in one `table` instead. With a `start`, that table is flat and holds
    other realisations too, and this one's entries are those from there on at a `stride`.
    What any supports can hold rides with the actions, under the key `HOLDS`.
    A negative load, kh or field of unit weight is set to zero, and `clipped` says so. For a soil
    whose unit weight is a field, `excess` is its running mean down each column, less its mean.
    """

    normals: tuple[dict[str, Array], ...]
    actions: dict[str, Array]
    clipped: Array
    excess: dict[int, Array]
    batch_axes: int = eqx.field(static=True)
    table: Array = None
    start: Array = None
    stride: int = eqx.field(static=True, default=1)


class Locations(eqx.Module):
    """Points as one soil sees them: depth, elevation, and the cells of each of its fields.

    `past_stress` is None unless the soil has one. In a stacked site, each point names its own `soil`.
    """

    depth: Float[Array, "*points"]
    y: Float[Array, "*points"]
    stencils: dict[str, Stencil]
    past_stress: Array = None
    soil: Array = None


class Overburden(eqx.Module):
    """What lies above some points, for each soil whose unit weight is random.

    `shares` is the soil's thickness there over the mean vertical stress. A field's mean excess is
    read from its `columns`; a single variable's is that at the `centroids` of the thickness, which
    are given by their depth and their elevation.
    """

    shares: dict[int, Float[Array, "*points"]]
    columns: dict[int, Stencil]
    centroids: dict[int, tuple[Array, Array]]


class SoilState(eqx.Module):
    """Properties at points, each (*points, *samples); sample axes have length 1 where fixed.

    `overburden_ratio` is the overburden as a multiple of its mean, and `clipped` says whether a
    property left its limits. A law that reads the base of a slice cannot be worked out yet: its
    soil has no `cohesion` or `tan_phi` here, and its properties wait in `deferred`, by that soil's
    number.
    """

    cohesion: Array
    tan_phi: Array
    ru: Array
    overburden_ratio: Array
    clipped: Array
    deferred: dict[int, dict[str, Array]]


def joined(states: list[SoilState]) -> SoilState:
    """The points of several states in turn."""
    return jax.tree.map(rows_joined, *states)
