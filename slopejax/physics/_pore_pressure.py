"""Sources of pore pressure, whose pressures add up: the head of water, and the ratio ru.

The head itself comes from a line, such as the water table, or from a `HeadSource`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.physics._strength import Limits

RISE = "water.rise"
"""The key of the action that lifts the water table."""
HEADS = "water.heads"
"""The key under which a realisation's actions hold the pressure heads at the nodes of a flow."""


class SoilColumn(NamedTuple):
    """The columns of soil above some points. With a `width` of 1, their forces are stresses.

    Attributes:
        width: The width of each column.
        weight: The weight of its soil.
        head: The height of the water table above the point, before any rise.
        properties: The values at the point of the soil properties that the sources declare.
        pressure_head: The pressure head at the point in this realisation, or None if it is simply
            the height of the table above the point.
    """

    width: Array
    weight: Array
    head: Array
    properties: Mapping[str, Array]
    pressure_head: Array = None


class HeadSource(eqx.Module):
    """The pressure head at any points of a realisation, in m or ft. It is negative for suction.

    A set of surfaces is sliced once and sampled many times, so the work has two steps: `at` needs no
    realisation, and `head` finishes it. A source that `is_linear` takes a shortcut. Its `at` returns
    the head at mean values and its change with each of the `weights`, on a last axis, and those are
    merged with the other water of the section before any sampling.
    """

    is_linear: ClassVar[bool] = False

    @abstractmethod
    def at(self, x: Array, y: Array) -> Any:
        """Return what `head` needs of some points, as a pytree of arrays that are shaped like x."""

    def head(self, located: Any, actions: Mapping[str, Array]) -> Array:
        """Return the head at located points in a realisation. A linear source needs no such method."""
        raise NotImplementedError

    @abstractmethod
    def level_at(self, x: Array) -> Array:
        """Return the elevation of the top of the highest water at x, at mean values."""

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of the random actions that the `weights` of a linear source read."""
        return ()

    def weights(self, actions: Mapping[str, Array]) -> Array:
        """Return the weights of a linear source in a realisation, on the first axis."""
        return jnp.zeros(0)

    def covers(self, x: Array, y: Array) -> Array:
        """Return whether the source knows the head at each point."""
        return jnp.ones(jnp.shape(x), bool)


class PorePressure(eqx.Module):
    """A source of pore pressure.

    `properties` has the limits of each soil property that it reads, by name.
    """

    properties: ClassVar[Mapping[str, Limits]] = {}

    @abstractmethod
    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        """Return the pore pressure at the foot of the column, times the column's width."""


class PorePressureRatio(PorePressure):
    """The pore pressure u = ru times the soil's overburden (Bishop & Morgenstern 1960)."""

    properties: ClassVar[Mapping[str, Limits]] = {"ru": (0.0, 1.0)}

    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        return column.properties["ru"] * column.weight


class WaterTable(PorePressure):
    """The pore pressure under a water table, which is never below 0.

    The head is the column's `pressure_head` if it has one, and otherwise the height of the table.
    """

    unit_weight: Array

    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        if column.pressure_head is not None:
            return self._weight_of(column.pressure_head, column.width)
        return self._weight_of(column.head + actions[RISE], column.width)

    def ponded(self, column: SoilColumn, height: Array, actions: Mapping[str, Array]) -> Array:
        """Return the weight of the water that stands on a column of soil of this `height`."""
        return self._weight_of(column.head + actions.get(RISE, 0.0) - height, column.width)

    def _weight_of(self, depth: Array, width: Array) -> Array:
        return self.unit_weight * width * jnp.maximum(depth, 0)


def total_uplift(
    sources: tuple[PorePressure, ...], column: SoilColumn, actions: Mapping[str, Array]
) -> Array:
    """Return the pore pressure of all the sources together, times the column's width."""
    first, *others = (source.uplift(column, actions) for source in sources)
    return sum(others, first)
