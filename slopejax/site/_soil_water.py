"""Water that differs from soil to soil, or from a plain table: its head at points, and its weight.

Every head is linear in a few weights that follow from the actions: the table's rise, each random rise of
a piezometric line, and those of a map of heads. So slicing works out each point's changes once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax.fields._distributions import as_distribution, is_random
from slopejax.physics._pore_pressure import RISE, SoilColumn
from slopejax.site._frame import Frame
from slopejax.site._head_map import HeadMap
from slopejax.site._heads import Groundwater
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, action_laws, span_of
from slopejax.site._soil import DRY, Property, scalars_of

Actions = Mapping[str, Array]


class Band(NamedTuple):
    """One band of soil above each of some points.

    `depth` is the height of its water over its bottom, and `gain` what saturation adds to its unit
    weight, both at mean values.
    """

    depth: Array
    thickness: Array
    gain: Array
    soil: Array


class PointWater(eqx.Module):
    """At some points: the pressure head, and its change with each of `SoilWater.weights`.

    `in_pond` is 1 within the reach of each pond whose level is random. `before` holds the table's height
    and the pressure head before a drawdown. `bands` are kept only if their weight is random, and with
    them the `level_changes` of a mapped water level.
    """

    pressure_head: Array
    changes: tuple[Array, ...]
    in_pond: tuple[Array, ...]
    before: tuple[Array, Array] | None
    bands: tuple[Band, ...]
    level_changes: tuple[Array, ...]

    def drawn_up(self) -> tuple[Array, "PointWater"]:
        """The table's height, and the water, before the drawdown."""
        assert self.before is not None
        return self.before[0], replace(self, pressure_head=self.before[1])


class _Saturation(eqx.Module):
    """Each soil's gain in unit weight under water, and the mean of each action that changes it."""

    gains: Float[Array, " soils"]
    means: dict[str, Array]


class SoilWater(eqx.Module):
    """A soil has its own of the `lines`, or is `dry`, or else takes the map of `heads` or the `table`.

    A row of `ponds` is (from, to, mean level), for each of `pond_keys`. The lines of the soils that are
    `rising` are lifted by an action; any other rise is in its line already.
    """

    table: Float[Array, "table_points 2"] | None
    heads: HeadMap | None
    lines: dict[int, Float[Array, "_ 2"]]
    before: Float[Array, "before_points 2"] | None
    saturation: _Saturation | None
    ponds: Float[Array, "ponds 3"]
    pond_keys: tuple[str, ...] = eqx.field(static=True)
    dry: tuple[int, ...] = eqx.field(static=True)
    rising: tuple[int, ...] = eqx.field(static=True)
    is_corrected: bool = eqx.field(static=True)

    @property
    def has_random_weight(self) -> bool:
        return self.saturation is not None and bool(self.saturation.means)

    def takes_the_slopes(self, soil: Array) -> Array:
        """Whether the slope's own water gives the pore pressure in these soils."""
        return ~jnp.isin(soil, np.array([*self.lines, *self.dry], np.int32))

    def weights(self, actions: Actions) -> list[Array]:
        rises = [actions[_rise_key(soil)] for soil in self.rising]
        if self.heads is not None:
            return [*rises, *self._map_weights(actions)]
        return rises if self.table is None else [*rises, actions[RISE]]

    def _map_weights(self, actions: Actions) -> list[Array]:
        assert self.heads is not None
        return list(jnp.unstack(self.heads.weights(actions))) if self.heads.keys else []

    def _under(self, line: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """The pressure head under a line, and its change as that rises."""
        if not self.is_corrected:
            return elevation(line, x) - y, jnp.ones_like(y)
        level, gradient = jax.jvp(lambda at: elevation(line, at), (x,), (jnp.ones_like(x),))
        squared_cosine = 1 / (1 + gradient**2)
        return (level - y) * squared_cosine, squared_cosine

    def _heads(
        self, table: Array, x: Array, y: Array, soil: Array
    ) -> tuple[Array, tuple[Array, ...]]:
        head = jnp.zeros_like(y)
        changes = []
        if self.heads is not None:
            head, mapped = self.heads.at(x, y)
            changes = list(jnp.unstack(mapped, axis=-1)) if self.heads.keys else []
        elif table is not None:
            head, *changes = self._under(table, x, y)
        is_shared = self.takes_the_slopes(soil)
        head, *changes = (jnp.where(is_shared, each, 0) for each in (head, *changes))
        rises = []
        for index, line in sorted(self.lines.items()):
            own, change = self._under(line, x, y)
            head = jnp.where(soil == index, own, head)
            rises += [jnp.where(soil == index, change, 0)] if index in self.rising else []
        return head, (*rises, *changes)

    def at(self, x: Array, y: Array, soil: Array, bands: tuple[Array, Array, Array]) -> PointWater:
        """At points in the given soils and under the `Strata.bands` above them."""
        before = None
        if self.before is not None:
            before = elevation(self.before, x) - y, self._heads(self.before, x, y, soil)[0]
        in_pond = tuple(((x >= row[0]) & (x <= row[1])).astype(y.dtype) for row in self.ponds)
        kept = self._bands(x, *bands) if self.has_random_weight else ((), ())
        return PointWater(*self._heads(self.table, x, y, soil), in_pond, before, *kept)

    def level_over(self, usual: Array, water: PointWater, top: Array) -> Array:
        """The height of the water's surface over points, given the `usual` one of the section's table.

        Away from its ponds a map has no table, and its own head stands for one, up to the `top`.
        """
        if self.heads is None or self.table is not None:
            return usual
        level = jnp.maximum(usual, jnp.minimum(water.pressure_head, top))
        for inside in water.in_pond:
            level = jnp.where(inside > 0, usual, level)
        return level

    def pressure_head(self, water: PointWater, actions: Actions) -> Array:
        moved = zip(water.changes, self.weights(actions), strict=True)
        return sum((change * weight for change, weight in moved), water.pressure_head)

    def wetted(self, column: SoilColumn, water: PointWater, actions: Actions) -> SoilColumn:
        """A column at mean values, with the weight, the pond and the pressure of a realisation."""
        ponds = zip(self.pond_keys, self.ponds, water.in_pond, strict=True)
        level = sum((inside * (actions[key] - row[2]) for key, row, inside in ponds), column.head)
        if water.bands:
            excess = self._excess_stress(water, actions)
            column = column._replace(weight=column.weight + column.width * excess)
        return column._replace(head=level, pressure_head=self.pressure_head(water, actions))

    def _levels(self, x: Array, soils: Array) -> Array:
        """Of the water that saturates each band, at mean values; very low in a dry soil."""
        assert self.saturation is not None
        means = self.saturation.means
        none = jnp.full_like(x, jnp.finfo(x.dtype).min / 2)
        if self.before is not None:  # A drawdown is too quick for the soil to dry.
            shared = elevation(self.before, x)
        elif self.table is not None:
            shared = elevation(self.table, x) + self.saturation.means.get(RISE, 0.0)
        else:
            shared = none if self.heads is None else self.heads.level_at(x)
        levels = jnp.where(self.takes_the_slopes(soils), shared[None], none[None])
        for index, line in self.lines.items():
            own = elevation(line, x) + means.get(_rise_key(index), 0.0)
            levels = jnp.where(soils == index, own[None], levels)
        return levels

    def saturated(
        self, x: Array, lower: Array, thickness: Array, soils: Array
    ) -> tuple[Array, Array]:
        """The mean stress that saturation adds in each of the `Strata.bands`, and its elevation."""
        assert self.saturation is not None
        wet = jnp.clip(self._levels(x, soils) - lower, 0, thickness)
        return wet * jnp.asarray(self.saturation.gains)[soils], lower + wet / 2

    def _bands(
        self, x: Array, lower: Array, thickness: Array, soils: Array
    ) -> tuple[tuple[Band, ...], tuple[Array, ...]]:
        assert self.saturation is not None
        changes: tuple[Array, ...] = ()
        if self.table is None and self.heads is not None and self.heads.keys:
            changes = tuple(jnp.unstack(self.heads.at(x, self.heads.level_at(x))[1], axis=-1))
        gains = jnp.asarray(self.saturation.gains)[soils]
        by_band = zip(self._levels(x, soils) - lower, thickness, gains, soils, strict=True)
        return tuple(Band(*each) for each in by_band), changes

    def _excess_stress(self, water: PointWater, actions: Actions) -> Array:
        """The vertical stress of saturation in a realisation, less that at mean values."""
        assert self.saturation is not None
        excess = {key: actions[key] - mean for key, mean in self.saturation.means.items()}
        shared = excess.get(RISE, 0.0)
        if water.level_changes:
            moved = zip(water.level_changes, self._map_weights(actions), strict=True)
            shared = sum(change * weight for change, weight in moved)
        total: Array = 0.0
        for depth, thickness, gain, soil in water.bands:
            rise = jnp.where(self.takes_the_slopes(soil), shared, 0)
            more = jnp.zeros_like(gain)
            for index in range(len(self.saturation.gains)):
                rise += jnp.where(soil == index, excess.get(_rise_key(index), 0), 0)
                more += jnp.where(soil == index, excess.get(_weight_key(index), 0), 0)
            now = (gain + more) * jnp.clip(depth + rise, 0, thickness)
            total += now - gain * jnp.clip(depth, 0, thickness)
        return total


def _rise_key(soil: int) -> str:
    return f"soil.{soil}.piezometric_rise"


def _weight_key(soil: int) -> str:
    return f"soil.{soil}.saturated_unit_weight"


def _saturation(slope: Slope, heads: HeadMap | None) -> _Saturation | None:
    def mean(value: Property) -> float:
        return as_distribution("unit_weight", value).mean

    gains = [
        mean(soil.saturated_unit_weight or soil.unit_weight) - mean(soil.unit_weight)
        for soil in slope.soils
    ]
    if all(soil.saturated_unit_weight is None for soil in slope.soils):
        return None
    keys = [f"soil.{k}.{name}" for k, soil in enumerate(slope.soils) for name in scalars_of(soil)]
    water = slope.water
    laws = action_laws(slope)
    if water is not None and water.table is None:
        keys += heads.keys if heads else ()
    elif water is not None and water.before_drawdown is None and water.rise != 0:
        keys.append(RISE)
    return _Saturation(floats(gains), {key: floats(laws[key].mean) for key in keys})


def soil_water(slope: Slope, frame: Frame, mapped: Groundwater | None) -> SoilWater | None:
    """None if one vertical head under one table is all that the slope has."""

    def local(line: object) -> Array:
        return None if line is None else frame.line(spanning(line, *span_of(slope)))  # type: ignore[arg-type]

    lines = {}
    rising = []
    water = slope.water
    for k, soil in enumerate(slope.soils):
        if soil.piezometric_line not in (None, DRY):
            rise = 0.0 if is_random(soil.piezometric_rise) else soil.piezometric_rise
            lines[k] = local(soil.piezometric_line) + np.array([0, as_distribution("", rise).mean])
            rising += [k] if is_random(soil.piezometric_rise) else []
    dry = tuple(k for k, soil in enumerate(slope.soils) if soil.piezometric_line == DRY)
    heads, ponds = (mapped.heads, mapped.pond_ranges) if mapped else (None, {})
    found = SoilWater(
        table=local(water and water.table),
        heads=heads,
        lines=lines,
        before=local(water and water.before_drawdown),
        saturation=_saturation(slope, heads),
        ponds=floats(list(ponds.values())).reshape(-1, 3),
        pond_keys=tuple(ponds),
        dry=dry,
        rising=tuple(rising),
        is_corrected=bool(water and water.inclination_correction),
    )
    parts = found.heads, found.before, found.saturation
    is_plain = all(part is None for part in parts) and not (lines or dry or found.is_corrected)
    return None if is_plain else found
