"""One property of several soils as tables, so that one formula reads it at points in any of them.

Reading every soil at every point would take time, and code to compile, in proportion to the number of soils.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, floats, looked_up, pad_to, trailing
from slopejax.fields._grid import Grid, GridStack, Stencil
from slopejax.fields._karhunen_loeve import KarhunenLoeve, grid_of, retained_share
from slopejax.fields._shapes import Shape
from slopejax.fields._variables import Marginal

_ONE_CELL = Grid(np.zeros(2), np.ones(2), np.zeros(()), (1, 1))
"""Stands for the grid of a soil in which the property is not random."""


class _EitherMarginal(Marginal):
    """Its `datum` and its `depth_range` are NaN where it has none."""

    def _below(self, depth: Array, y: Array) -> Array:
        assert self.datum is not None
        return jnp.where(jnp.isnan(self.datum), depth, self.datum - y)

    def _within_range(self, depth: Array) -> Array:
        assert self.depth_range is not None
        limited = replace(self, depth_range=jnp.nan_to_num(self.depth_range))
        return jnp.where(
            jnp.isnan(self.depth_range[0]), depth, Marginal._within_range(limited, depth)
        )


def _stacked_marginal(marginals: Sequence[Marginal], room: int) -> Marginal:
    def table(name: str, missing: Array = np.nan) -> Array:
        values = [getattr(marginal, name) for marginal in marginals]
        return pad_to(floats([missing if value is None else value for value in values]), room).T

    assert all(marginal.patch is None for marginal in marginals)
    has_range = any(marginal.depth_range is not None for marginal in marginals)
    return _EitherMarginal(
        **{name: table(name) for name in ("mean", "gradient", "datum", "sd", "cov")},
        shape=None,
        depth_range=table("depth_range", np.full(2, np.nan)) if has_range else None,
    )


class StackedProperty(eqx.Module):
    """The last axis of each array runs over the soils.

    `shapes` are the distinct ones among those soils, and are empty if the property is random in none.
    `grids` then is None; otherwise it numbers the cells as the rows of a table of normals.
    """

    marginal: Marginal
    shapes: tuple[Shape, ...]
    shape_of: Int[Array, " soils"]
    retained: Float[Array, " soils"]
    grids: GridStack | None

    @classmethod
    def of(
        cls,
        marginals: Sequence[Marginal],
        fields: Mapping[int, tuple[KarhunenLoeve, int]],
        room: int,
    ) -> "StackedProperty":
        """For each soil in which it is random, `fields` has its field and that field's first row.

        The tables have `room` for so many soils.
        """
        shapes: list[Shape] = []
        for shape in (marginals[soil].shape for soil in fields):
            if shape is not None and not any(eqx.tree_equal(shape, other) for other in shapes):
                shapes.append(shape)
        shapes.sort(key=lambda shape: type(shape).__name__)
        shape_of = np.zeros(room, np.int32)
        retained = np.ones(room)
        grids = [_ONE_CELL] * len(marginals)
        starts = [0] * len(marginals)
        for soil, (field, start) in fields.items():
            is_own = [bool(eqx.tree_equal(marginals[soil].shape, shape)) for shape in shapes]
            shape_of[soil], retained[soil] = np.argmax(is_own or [True]), retained_share(field)
            grids[soil], starts[soil] = grid_of(field), start
        # A soil in which it is fixed goes through the same formula, with no scatter.
        marginals = [
            replace(marginal, sd=floats(0), cov=floats(0)) if marginal.shape is None else marginal
            for marginal in marginals
        ]
        stack = GridStack.of(grids, starts, room) if shapes else None
        return cls(_stacked_marginal(marginals, room), tuple(shapes), shape_of, retained, stack)

    def in_soils(self, soil: Array) -> Marginal:
        """The marginal of each of some soils, with arrays shaped like `soil`."""
        return jax.tree.map(lambda table: looked_up(table, soil), self.marginal)

    def value(
        self,
        soil: Array,
        points: tuple[Array, Array],
        normals: Callable[[Stencil], Array],
        stencil: Stencil | None,
        batch_axes: int,
        gradients: Mapping[int, Array],
    ) -> Array:
        """The property at `points` of depth and elevation in some soils, shaped (*points, *samples).

        `normals` reads the table. For some soils, `gradients` has a gradient for each sample.
        """
        depth, y = (trailing(each, batch_axes) for each in points)
        soil = trailing(
            jnp.reshape(soil, jnp.shape(soil) or (1,) * jnp.ndim(points[1])), batch_axes
        )
        marginal = self.in_soils(soil)
        for index, drawn in gradients.items():
            drawn = jnp.expand_dims(drawn, tuple(range(jnp.ndim(points[1]))))
            marginal = replace(
                marginal, gradient=jnp.where(soil == index, drawn, marginal.gradient)
            )
        mean, sd = marginal.moments(depth, y)
        if not self.shapes:
            return mean
        assert stencil is not None
        z = normals(stencil)
        retained = looked_up(self.retained, soil)
        if not batch_axes and jnp.ndim(z):
            # Apart from the look-ups, the arithmetic vectorises along the points.
            z, mean, sd, retained = jax.lax.optimization_barrier((z, mean, sd, retained))
        value = self.shapes[0].from_normal(z, mean, sd, retained)
        for number, shape in enumerate(self.shapes[1:], 1):
            is_own = looked_up(self.shape_of, soil) == number
            value = jnp.where(is_own, shape.from_normal(z, mean, sd, retained), value)
        return value
