"""Sources of pore pressure. Their pressures add up."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.physics._strength import Limits

RISE = "water.rise"
"""The key of the action that lifts the water table."""


class SoilColumn(NamedTuple):
    """The soil above some points. With a `width` of 1, its forces are stresses.

    `head` is the height of the water table above each point before any rise, and `properties`
    holds the values there of those that the sources declare. `pressure_head` is the water's in the
    realisation, where that is not the table's vertical head.
    """

    width: Array
    weight: Array
    head: Array
    properties: Mapping[str, Array]
    pressure_head: Array = None


class PorePressure(eqx.Module):
    """`properties` are those of the soil that it reads, with their limits."""

    properties: ClassVar[Mapping[str, Limits]] = {}

    @abstractmethod
    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        """The pore pressure at the foot of the column, times its width."""


class PorePressureRatio(PorePressure):
    """u = ru times the soil's overburden (Bishop & Morgenstern 1960)."""

    properties: ClassVar[Mapping[str, Limits]] = {"ru": (0.0, 1.0)}

    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        return column.properties["ru"] * column.weight


class WaterTable(PorePressure):
    """u is the vertical head of the table, or the column's own pressure head; and never below 0."""

    unit_weight: Array

    def uplift(self, column: SoilColumn, actions: Mapping[str, Array]) -> Array:
        if column.pressure_head is not None:
            return self._weight_of(column.pressure_head, column.width)
        return self._weight_of(column.head + actions[RISE], column.width)

    def ponded(self, column: SoilColumn, height: Array, actions: Mapping[str, Array]) -> Array:
        """The weight of the water that stands on a column of soil of this height."""
        return self._weight_of(column.head + actions.get(RISE, 0.0) - height, column.width)

    def _weight_of(self, depth: Array, width: Array) -> Array:
        return self.unit_weight * width * jnp.maximum(depth, 0)


def total_uplift(
    sources: tuple[PorePressure, ...], column: SoilColumn, actions: Mapping[str, Array]
) -> Array:
    first, *others = (source.uplift(column, actions) for source in sources)
    return sum(others, first)
