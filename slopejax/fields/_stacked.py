"""Variables of the same form, read at points that each belong to one of them.

Each point takes the numbers of its own variables, and then one formula serves all the points. Reading
every soil at every point would take time, and code to compile, in proportion to the number of soils.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax

from slopejax._arrays import Array, picked, trailing
from slopejax.fields._grid import Stencil, locate_in_any
from slopejax.fields._karhunen_loeve import grid_of, retained_share
from slopejax.fields._variables import Marginal, Variables, with_any_datum


def form_of_variables(variables: Variables, names: Sequence[str]) -> tuple[object, ...] | None:
    """Return what variables must share to be read together, or None if they hold tables of their own."""
    marginals = [variables.marginals[name] for name in names]
    if any(jax.tree.leaves((one.patch, one.shape, one.depth_range)) for one in marginals):
        return None
    fields = variables.fields()
    return tuple(
        (name, type(marginal.shape), name in fields and grid_of(fields[name]).size > 1)
        for name, marginal in zip(names, marginals, strict=True)
    )


def moments_in_any(
    marginals: Sequence[Marginal], place: Array, depth: Array, y: Array
) -> tuple[Array, Array]:
    """`Marginal.moments` at points, each of the marginal whose number is its `place`."""
    if any(marginal.depth_range is not None for marginal in marginals):
        means, deviations = zip(*(one.moments(depth, y) for one in marginals), strict=True)
        return picked(means, place), picked(deviations, place)
    if any(marginal.datum is not None for marginal in marginals):
        marginals = [with_any_datum(marginal) for marginal in marginals]
    numbers = [replace(marginal, shape=None, patch=None) for marginal in marginals]
    return jax.tree.map(lambda *values: picked(values, place), *numbers).moments(depth, y)


def value_in_any(
    variables: Sequence[Variables],
    name: str,
    normals: Array | None,
    place: Array,
    points: tuple[Array, Array, Array],
    smooth: bool,
    batch_axes: int,
) -> Array:
    """`Variables.value` at `points` of x, y and depth, each in the variables whose number is its `place`.

    `normals` holds the cells of all their fields in turn, or is None if the property is not random.
    """
    x, y, depth = points
    marginals = [one.marginals[name] for one in variables]
    mean, sd = (trailing(a, batch_axes) for a in moments_in_any(marginals, place, depth, y))
    if (shape := marginals[0].shape) is None:
        return mean
    fields = [one.fields()[name] for one in variables]
    grids = [grid_of(field) for field in fields]
    stencil = Stencil(place[None], None)
    if grids[0].size > 1:
        stencil = locate_in_any(grids, place, x, y, smooth)
    retained = picked([retained_share(field) for field in fields], place)
    z = jax.lax.optimization_barrier(stencil.read(normals))
    return shape.from_normal(z, mean, sd, trailing(retained, batch_axes))
