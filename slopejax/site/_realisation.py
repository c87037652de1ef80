"""A realisation of a site, the places at which it is read, and what is found there."""

import equinox as eqx
import jax
from jaxtyping import Float

from slopejax._arrays import Array, rows_joined
from slopejax.fields._grid import Stencil


class Realisation(eqx.Module):
    """Each soil's normal fields (cells, *samples), and the scalar actions (*samples) by key.

    `joined` has the fields of like soils one after another, under the number of the first of them.
    What any supports can hold rides with the actions, under the key `HOLDS`.
    A negative load, kh or field of unit weight is set to zero, and `clipped` says so. For a soil
    whose unit weight is a field, `excess` is its running mean down each column, less its mean.
    """

    normals: tuple[dict[str, Array], ...]
    joined: dict[int, dict[str, Array]]
    actions: dict[str, Array]
    clipped: Array
    excess: dict[int, Array]
    batch_axes: int = eqx.field(static=True)


class Locations(eqx.Module):
    """Points as one soil sees them: depth, elevation, and the cells of each of its fields.

    `past_stress` is None unless the soil has one.
    """

    depth: Float[Array, "*points"]
    y: Float[Array, "*points"]
    stencils: dict[str, Stencil]
    past_stress: Array = None


class Overburden(eqx.Module):
    """What lies above some points, for each soil whose unit weight is random.

    `shares` is the soil's thickness there over the mean vertical stress. A field's mean excess is
    read from its `columns`; a single variable's is that at the `centroids` of the thickness.
    """

    shares: dict[int, Float[Array, "*points"]]
    columns: dict[int, Stencil]
    centroids: dict[int, Locations]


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


def stacked(states: list[SoilState]) -> SoilState:
    """The points of several states in turn."""
    return jax.tree.map(rows_joined, *states)
