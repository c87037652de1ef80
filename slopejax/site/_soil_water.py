"""The pressure head and the weight of water that differs from soil to soil, or from a plain table.

This covers piezometric lines, dry soils, maps of heads, drawdown, the correction for a table's
inclination, and saturated unit weights. `_cover.py` adds heads that change with depth.

Most heads are linear in a few weights that follow from the actions: the table's rise, each random
rise of a piezometric line, and the weights of a map of heads. Slicing therefore works out only once
how each point's head changes with each weight. Any other `HeadSource` is read in each realisation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax.fields._distributions import as_distribution, is_random
from slopejax.physics._pore_pressure import RISE, HeadSource, SoilColumn
from slopejax.site._cover import (
    Fill,
    Intrusion,
    ReferenceHeads,
    fills_of,
    local_shares,
    reference_heads,
    top_of,
)
from slopejax.site._frame import Frame
from slopejax.site._groundwater import Groundwater
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, distributions_of_actions, span_of
from slopejax.site._soil import DRY, Property, scalars_of
from slopejax.site._strata import Strata

Actions = Mapping[str, Array]


class Band(NamedTuple):
    """One band of soil above each of some points.

    `depth` is the height of the water level above the band's bottom, and `gain` is what saturation
    adds to its unit weight. Both are at mean values.
    """

    depth: Array
    thickness: Array
    gain: Array
    soil: Array


class PointWater(eqx.Module):
    """The water at some points, in a form that can be evaluated for any realisation.

    Attributes:
        pressure_head: The pressure head when every one of `SoilWater.weights` is 0.
        changes: The change of the head with each of those weights.
        in_pond: For each pond whose level is random, 1 within its range of x and 0 elsewhere.
        before: The table's height above the points and the pressure head, before any drawdown.
        bands: The bands of soil above the points. It is empty unless the weight of saturation is
            random.
        level_changes: The change of a mapped water level with each of the map's weights. It is kept
            only with `bands`.
        located: If the slope's heads are not linear, what their source needs of the points, and 1 at
            each point that takes its head from that source.
        rise_share: The share of the water's rise by which the table rises there, if it is not all.
    """

    pressure_head: Array
    changes: tuple[Array, ...]
    in_pond: tuple[Array, ...]
    before: tuple[Array, Array] | None
    bands: tuple[Band, ...]
    level_changes: tuple[Array, ...]
    located: tuple[Any, Array] | None = None
    rise_share: Array = None

    def undo_drawdown(self) -> tuple[Array, "PointWater"]:
        """Return the table's height above the points, and this water, as they were before the drawdown."""
        assert self.before is not None
        return self.before[0], replace(self, pressure_head=self.before[1])


class _Saturation(eqx.Module):
    """Each soil's gain in unit weight under water, and the mean of each action that changes it."""

    gains: Float[Array, " soils"]
    means: dict[str, Array]


class SoilWater(eqx.Module):
    """The source of the pore pressure in each soil.

    A soil has its own piezometric line, or is dry, or else takes the slope's water: the map of
    `heads` if there is one, and otherwise the `table`.

    Attributes:
        table: The polyline of the water table, before any rise.
        heads: The source of the heads, such as a map from seepage or from pressures at points.
        lines: The piezometric lines, by the numbers of their soils.
        before: The water table before a drawdown.
        saturation: What saturation adds to the unit weights, if any soil has a saturated one.
        ponds: A row of (first x, last x, mean level) for each pond whose level is random.
        pond_keys: The key of the action that is each such pond's level.
        dry: The numbers of the soils that have no pore pressure from the water.
        rising: The numbers of the soils whose line is lifted by an action. Any fixed rise is
            already part of the line.
        is_corrected: Whether the head under a line is multiplied by the squared cosine of its
            inclination.
        references: Any reference lines, between which the table's head changes with depth.
        intrusions: The aquifers whose head reaches into the soil above them, by their numbers.
        fills: The soils under which others are still consolidating, by their numbers.
        rise_share: A polyline of the share of the rise by which the table rises, if it is not all.
        at_mean: The mean of each action that the `weights` read, if any of the three before needs them.
    """

    table: Float[Array, "table_points 2"] | None
    heads: HeadSource | None
    lines: dict[int, Float[Array, "_ 2"]]
    before: Float[Array, "before_points 2"] | None
    saturation: _Saturation | None
    ponds: Float[Array, "ponds 3"]
    pond_keys: tuple[str, ...] = eqx.field(static=True)
    dry: tuple[int, ...] = eqx.field(static=True)
    rising: tuple[int, ...] = eqx.field(static=True)
    is_corrected: bool = eqx.field(static=True)
    references: ReferenceHeads | None = None
    intrusions: dict[int, Intrusion] = eqx.field(default_factory=dict)
    fills: dict[int, Fill] = eqx.field(default_factory=dict)
    rise_share: Float[Array, "share_points 2"] | None = None
    at_mean: dict[str, Array] = eqx.field(default_factory=dict)

    @property
    def has_random_weight(self) -> bool:
        """Whether the weight that saturation adds depends on an action."""
        return self.saturation is not None and bool(self.saturation.means)

    def uses_slope_water(self, soil: Array) -> Array:
        """Return whether each of these soils takes its pore pressure from the slope's water."""
        return ~jnp.isin(soil, np.array([*self.lines, *self.dry], np.int32))

    def weights(self, actions: Actions) -> list[Array]:
        """Return the weights of a realisation, in the order of `PointWater.changes`."""
        rises = [actions[_rise_key(soil)] for soil in self.rising]
        if self.heads is not None:
            return [*rises, *self._map_weights(actions)]
        return rises if self.table is None else [*rises, actions[RISE]]

    def _map_weights(self, actions: Actions) -> list[Array]:
        assert self.heads is not None
        return list(jnp.unstack(self.heads.weights(actions))) if self.heads.keys else []

    def _under(self, line: Array, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the pressure head under a line, and its change per unit rise of the line."""
        if not self.is_corrected:
            return elevation(line, x) - y, jnp.ones_like(y)
        level, gradient = jax.jvp(lambda at: elevation(line, at), (x,), (jnp.ones_like(x),))
        squared_cosine = 1 / (1 + gradient**2)
        return (level - y) * squared_cosine, squared_cosine

    def _share_at(self, x: Array) -> Array:
        """Return the share of the water's rise by which the table rises at x."""
        return 1.0 if self.rise_share is None else elevation(self.rise_share, x)

    def _under_table(self, table: Array, x: Array, y: Array, ground: Array) -> tuple[Array, Array]:
        """Return the pressure head that the table and any reference lines give, and its change per rise.

        The depths between which the head is interpolated are those at the mean rise.
        """
        head, change = self._under(table, x, y)
        if self.rise_share is not None:
            change = self._share_at(x)
        if self.references is None:
            return head, change
        top = jnp.minimum(y + head + change * self.at_mean[RISE], ground)
        total, change = self.references.total_head(x, y, top, (y + head, change))
        return total - y, change

    def _mean_head(self, terms: Sequence[Array]) -> Array:
        """Return a head at mean values, from its value at weights of 0 and its change with each."""
        changes = zip(terms[1:], self.weights(self.at_mean), strict=True)
        return sum((change * weight for change, weight in changes), terms[0])

    def _with_intrusions(
        self, terms: Sequence[Array], x: Array, y: Array, soil: Array, ground: Array
    ) -> Sequence[Array]:
        """Blend the terms of a head with those of any aquifer that lies close below."""
        is_cover = ~jnp.isin(soil, np.array([*self.intrusions, *self.dry], np.int32))
        highest = jnp.minimum(y + self._mean_head(terms), ground)
        for index, intrusion in sorted(self.intrusions.items()):
            share = jnp.where(is_cover, intrusion.share(x, y, highest), 0)
            head, change = self._under(self.lines[index], x, y)
            aquifer = [head, *(change * (index == other) for other in self.rising)]
            pairs = zip_longest(terms, aquifer, fillvalue=0.0)
            terms = [term + share * (of_aquifer - term) for term, of_aquifer in pairs]
        return terms

    def is_wet(self, water: PointWater) -> Array:
        """Return whether points lie below their water at mean values. It is only for a site with `fills`."""
        return self._mean_head([water.pressure_head, *water.changes]) > 0

    def _excess_head(
        self, water: PointWater, x: Array, y: Array, soil: Array, bands: tuple[Array, Array, Array]
    ) -> Array:
        """Return the head that the fills above some points still add there, at mean values."""
        lower, thickness, soils = bands
        if self.table is None:
            level = y + self._mean_head([water.pressure_head, *water.changes])
        else:
            level = elevation(self.table, x) + self._share_at(x) * self.at_mean[RISE]
        submerged = jnp.clip(level[None] - lower, 0, thickness)
        excess = sum(
            fill.excess_head(
                soil,
                *(jnp.where(soils == k, part, 0).sum(axis=0) for part in (thickness, submerged)),
            )
            for k, fill in self.fills.items()
        )
        return jnp.where(self.is_wet(water), excess, 0)

    def _heads(
        self, table: Array, x: Array, y: Array, soil: Array, ground: Array
    ) -> tuple[Array, tuple[Array, ...]]:
        """Return the pressure head at points in the given soils, and its change with each weight."""
        head = jnp.zeros_like(y)
        changes = []
        if self.heads is not None and self.heads.is_linear:
            head, map_changes = self.heads.at(x, y)
            changes = list(jnp.unstack(map_changes, axis=-1)) if self.heads.keys else []
        elif self.heads is None and table is not None:
            head, *changes = self._under_table(table, x, y, ground)
        is_shared = self.uses_slope_water(soil)
        head, *changes = (jnp.where(is_shared, values, 0) for values in (head, *changes))
        rises = []
        for index, line in sorted(self.lines.items()):
            line_head, change = self._under(line, x, y)
            head = jnp.where(soil == index, line_head, head)
            rises += [jnp.where(soil == index, change, 0)] if index in self.rising else []
        if not self.intrusions:
            return head, (*rises, *changes)
        head, *changes = self._with_intrusions([head, *rises, *changes], x, y, soil, ground)
        return head, tuple(changes)

    def at(
        self, x: Array, y: Array, soil: Array, ground: Array, bands: tuple[Array, Array, Array]
    ) -> PointWater:
        """Return the water at points in the given soils, under ground at the elevation `ground`.

        `bands` are the `Strata.bands` above the points.
        """
        before = None
        if self.before is not None:
            before = elevation(self.before, x) - y, self._heads(self.before, x, y, soil, ground)[0]
        in_pond = tuple(((x >= row[0]) & (x <= row[1])).astype(y.dtype) for row in self.ponds)
        bands_and_changes = self._bands(x, *bands) if self.has_random_weight else ((), ())
        water = PointWater(
            *self._heads(self.table, x, y, soil, ground), in_pond, before, *bands_and_changes
        )
        if self.rise_share is not None:
            water = replace(water, rise_share=self._share_at(x))
        if self.fills:
            excess = self._excess_head(water, x, y, soil, bands)
            water = replace(water, pressure_head=water.pressure_head + excess)
        if self.heads is None or self.heads.is_linear:
            return water
        is_shared = self.uses_slope_water(soil).astype(y.dtype)
        return replace(water, located=(self.heads.at(x, y), is_shared))

    def level_over(self, usual: Array, water: PointWater, top: Array) -> Array:
        """Return the height of the water's surface above points.

        `usual` is that height under the section's table. A map of heads has no table away from its
        ponds, so its pressure head is used instead, up to the height `top`.
        """
        if self.heads is None or self.table is not None:
            return usual
        level = jnp.maximum(usual, jnp.minimum(water.pressure_head, top))
        for inside in water.in_pond:
            level = jnp.where(inside > 0, usual, level)
        return level

    def pressure_head(self, water: PointWater, actions: Actions) -> Array:
        """Return the pressure head at the points in a realisation."""
        terms = zip(water.changes, self.weights(actions), strict=True)
        head = sum((change * weight for change, weight in terms), water.pressure_head)
        if self.heads is None or water.located is None:
            return head
        located, is_shared = water.located
        return head + is_shared * self.heads.head(located, actions)

    def wetted(self, column: SoilColumn, water: PointWater, actions: Actions) -> SoilColumn:
        """Give a column at mean values the weight, pond level and pressure head of a realisation."""
        ponds = zip(self.pond_keys, self.ponds, water.in_pond, strict=True)
        level = sum((inside * (actions[key] - row[2]) for key, row, inside in ponds), column.head)
        if water.rise_share is not None:
            # Whatever reads this level adds the whole rise to it.
            level = level + (water.rise_share - 1) * actions[RISE]
        if water.bands:
            excess = self._excess_stress(water, actions)
            column = column._replace(weight=column.weight + column.width * excess)
        return column._replace(head=level, pressure_head=self.pressure_head(water, actions))

    def _levels(self, x: Array, soils: Array) -> Array:
        """Return the level of the water that saturates each band, at mean values.

        The level is very low in a dry soil.
        """
        assert self.saturation is not None
        means = self.saturation.means
        dry_level = jnp.full_like(x, jnp.finfo(x.dtype).min / 2)
        if self.before is not None:  # A drawdown is too quick for the soil to dry.
            shared_level = elevation(self.before, x)
        elif self.table is not None:
            shared_level = elevation(self.table, x) + self._share_at(x) * means.get(RISE, 0.0)
        else:
            shared_level = dry_level if self.heads is None else self.heads.level_at(x)
        levels = jnp.where(self.uses_slope_water(soils), shared_level[None], dry_level[None])
        for index, line in self.lines.items():
            line_level = elevation(line, x) + means.get(_rise_key(index), 0.0)
            levels = jnp.where(soils == index, line_level[None], levels)
        return levels

    def saturated(
        self, x: Array, lower: Array, thickness: Array, soils: Array
    ) -> tuple[Array, Array]:
        """Return the mean stress that saturation adds in each of `Strata.bands`, and its centroid's y."""
        assert self.saturation is not None
        wet = jnp.clip(self._levels(x, soils) - lower, 0, thickness)
        return wet * jnp.asarray(self.saturation.gains)[soils], lower + wet / 2

    def _bands(
        self, x: Array, lower: Array, thickness: Array, soils: Array
    ) -> tuple[tuple[Band, ...], tuple[Array, ...]]:
        """Return the `bands` and the `level_changes` of a `PointWater`."""
        assert self.saturation is not None
        changes: tuple[Array, ...] = ()
        if self.table is None and self.heads is not None and self.heads.keys:
            changes = tuple(jnp.unstack(self.heads.at(x, self.heads.level_at(x))[1], axis=-1))
        gains = jnp.asarray(self.saturation.gains)[soils]
        by_band = zip(self._levels(x, soils) - lower, thickness, gains, soils, strict=True)
        return tuple(Band(*band) for band in by_band), changes

    def _excess_stress(self, water: PointWater, actions: Actions) -> Array:
        """Return the vertical stress of saturation in a realisation, less that at mean values."""
        assert self.saturation is not None
        excess = {key: actions[key] - mean for key, mean in self.saturation.means.items()}
        shared_rise = excess.get(RISE, 0.0) * (
            1.0 if water.rise_share is None else water.rise_share
        )
        if water.level_changes:
            terms = zip(water.level_changes, self._map_weights(actions), strict=True)
            shared_rise = sum(change * weight for change, weight in terms)
        # The gains are padded to many soils, and few of those have an action of their own.
        soils = range(len(self.saturation.gains))
        rises = {k: excess[_rise_key(k)] for k in soils if _rise_key(k) in excess}
        extra_gains = {k: excess[_weight_key(k)] for k in soils if _weight_key(k) in excess}
        total: Array = 0.0
        for depth, thickness, gain, soil in water.bands:
            rise = jnp.where(self.uses_slope_water(soil), shared_rise, 0)
            rise += sum(jnp.where(soil == k, value, 0) for k, value in rises.items())
            extra_gain = sum(jnp.where(soil == k, value, 0) for k, value in extra_gains.items())
            realised_stress = (gain + extra_gain) * jnp.clip(depth + rise, 0, thickness)
            total += realised_stress - gain * jnp.clip(depth, 0, thickness)
        return total


def _rise_key(soil: int) -> str:
    return f"soil.{soil}.piezometric_rise"


def _weight_key(soil: int) -> str:
    return f"soil.{soil}.saturated_unit_weight"


def _saturation(slope: Slope, heads: HeadSource | None) -> _Saturation | None:
    """Return what saturation adds to the soils' weights, or None if none has a saturated unit weight."""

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
    distributions = distributions_of_actions(slope)
    if water is not None and water.table is None:
        keys += heads.keys if heads else ()
    elif water is not None and water.before_drawdown is None and water.rise != 0:
        keys.append(RISE)
    return _Saturation(floats(gains), {key: floats(distributions[key].mean) for key in keys})


def soil_water(
    slope: Slope, frame: Frame, strata: Strata, mapped: Groundwater | None
) -> SoilWater | None:
    """Return the slope's `SoilWater`, or None if the vertical head under one table is all that it has."""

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
    heads = mapped.heads if mapped else None
    ponds = mapped.pond_ranges if mapped else {}
    intrusions = {
        k: Intrusion(top_of(strata, k, frame.line(slope.ground)), floats(soil.intrusion_length))
        for k, soil in enumerate(slope.soils)
        if soil.intrusion_length is not None
    }
    references = reference_heads(slope, frame)
    fills = fills_of(slope)
    shares = water and water.rise_share
    at_mean = {}
    if references or intrusions or fills:
        keys = {RISE, *map(_rise_key, rising), *(heads.keys if heads else ())}
        actions = distributions_of_actions(slope)
        at_mean = {key: floats(actions[key].mean) for key in keys & actions.keys()}
    water_by_soil = SoilWater(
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
        references=references,
        intrusions=intrusions,
        fills=fills,
        rise_share=None if shares is None else local_shares(shares, slope, frame),
        at_mean=at_mean,
    )
    extras = heads, water_by_soil.before, water_by_soil.saturation, references, shares
    is_plain = all(extra is None for extra in extras) and not (
        lines or dry or fills or water_by_soil.is_corrected
    )
    return None if is_plain else water_by_soil
