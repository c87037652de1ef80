"""Sources of the forces on slices that do not depend on strength: weight, water, loads, earthquake."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, library_of, take
from slopejax.physics._pore_pressure import RISE, SoilColumn, WaterTable

KH = "seismic.kh"
KV = "seismic.kv"
FOOTING_PRESSURE = "footing.pressure"
"""Keys of actions, as the problem file has them."""
SETTLEMENT = "footing.settlement"
"""The key of the settlement at which a footing's capacity is taken."""
MODEL_FACTOR = "stability.model_factor"
"""The key of the factor on F. It is absent from the actions if it is exactly 1."""

Actions = Mapping[str, Array]


class SliceGeometry(Protocol):
    """What the sources read of a sliced surface. `surfaces._slicing.Slices` defines each."""

    @property
    def width(self) -> Array: ...
    @property
    def rise(self) -> Array: ...
    @property
    def height(self) -> Array: ...
    @property
    def head(self) -> Array: ...
    @property
    def arm_y(self) -> Array: ...
    @property
    def weight_height(self) -> Array: ...
    @property
    def toe_side(self) -> Array: ...
    @property
    def crest_side(self) -> Array: ...
    @property
    def cracked(self) -> Array: ...
    @property
    def loads(self) -> Array: ...


class Forces(eqx.Module):
    """On each slice, per unit length of slope.

    `vertical` is downward and `horizontal` is toward the toe. `moment` is about the middle of the
    base, positive if it drives. `uplift` is pore pressure times width. `ponded` and `pond_thrust`
    are the parts of the two forces that come from standing water, and `weight` is the soil's own.
    `side_water` is the part of the thrust on the crest side that standing water carries.
    `anchored` is the part of `vertical` that comes from supports, if the section has any.
    """

    vertical: Float[Array, " slices"]
    horizontal: Float[Array, " slices"]
    moment: Float[Array, " slices"]
    uplift: Float[Array, " slices"]
    ponded: Float[Array, " slices"]
    pond_thrust: Float[Array, " slices"]
    weight: Float[Array, " slices"]
    side_water: Float[Array, " slices"]
    anchored: Float[Array, " slices"] | None = None

    @classmethod
    def of_soil(cls, weight: Array, uplift: Array) -> "Forces":
        """Under the soil's own weight and its pore pressure alone."""
        none = jnp.zeros_like(weight)
        # XLA drops a sum with a constant zero and then fuses its neighbours, which rounds otherwise.
        # A search turns that into other surfaces, and a seed would no longer give the same count.
        return cls(weight, 0 * weight, -0 * weight, uplift, none, none, weight, none)

    def plus(self, vertical: Array = 0.0, horizontal: Array = 0.0, moment: Array = 0.0) -> "Forces":
        return replace(
            self,
            vertical=self.vertical + vertical,
            horizontal=self.horizontal + horizontal,
            moment=self.moment + moment,
        )

    def restrained(self, vertical: Array, horizontal: Array, moment: Array) -> "Forces":
        """With the forces of some supports."""
        anchored = vertical if self.anchored is None else self.anchored + vertical
        return replace(self.plus(vertical, horizontal, moment), anchored=anchored)

    @property
    def buoyancy(self) -> Array:
        """The net push of `side_water` on each slice, toward the toe."""
        return jnp.diff(self.side_water, axis=0, prepend=0)

    @property
    def effective(self) -> Array:
        """The vertical force less the uplift, and never negative before any support's is added."""
        net = self.vertical - self.uplift
        if self.anchored is None:
            return library_of(net).maximum(net, 0)
        return library_of(net).maximum(net, self.anchored)


def water_thrust(level: Array, bottom: Array, top: Array) -> tuple[Array, Array]:
    """Force and moment about y = 0 of water of unit weight 1 on a wall from `bottom` to `top`.

    They are the integrals of (level - y)+ and y (level - y)+, and change sign with top - bottom.
    """
    low = jnp.minimum(bottom, level)
    high = jnp.minimum(top, level)
    middle = (low + high) / 2
    span = high - low
    return span * (level - middle), span * (middle * (level - middle) - span**2 / 12)


def _submerged_thrust(slices: SliceGeometry, rise: Array) -> Array:
    """Water's thrust on each crest side, times the share of the mass's height that is submerged.

    Interslice shear is tied to the thrust less this, so deep water acts as buoyancy alone, while
    without ponding the usual total thrust is kept. An empty slice repeats the one before it.
    """
    top = slices.height - slices.arm_y
    submerged = (slices.head - slices.height)[:1] + rise
    share = jnp.clip(submerged / jnp.maximum(top.max(axis=0, keepdims=True) - top[:1], 1e-9), 0, 1)
    filled = slices.width.ravel() > 0
    last_filled = jax.lax.cummax(jnp.where(filled, jnp.arange(len(filled), dtype=jnp.int32), 0))
    head, foot, crest_side = take((slices.head, slices.rise / 2, slices.crest_side), last_filled)
    return share * water_thrust(head + rise, foot, crest_side)[0]


class ForceSource(eqx.Module):
    """Something that loads the slices, besides the soil's own weight.

    What it declares decides how a random site is sampled. `tabulated` is the one action, if any, in
    which its forces are not linear. If it `scales_with_weight`, they are the soil's weight times a
    linear function of its actions. One that declares `is_linear` false is worked out in full for
    every surface of every sample.
    """

    is_linear: ClassVar[bool] = False
    scales_with_weight: ClassVar[bool] = False
    tabulated: ClassVar[str | None] = None

    @property
    @abstractmethod
    def actions(self) -> Mapping[str, bool]:
        """The keys of the actions that it reads, and whether each may be negative."""

    @abstractmethod
    def added_to(
        self, forces: Forces, slices: SliceGeometry, column: SoilColumn, actions: Actions
    ) -> Forces: ...


class Earthquake(ForceSource):
    """Pseudo-static: kh W acts toward the toe at the centre of gravity, and kv W upward."""

    is_linear: ClassVar[bool] = True
    scales_with_weight: ClassVar[bool] = True

    @property
    def actions(self) -> Mapping[str, bool]:
        return {KH: False, KV: True}

    def added_to(
        self, forces: Forces, slices: SliceGeometry, column: SoilColumn, actions: Actions
    ) -> Forces:
        push = actions[KH] * column.weight
        return forces.plus(-actions[KV] * column.weight, push, -push * slices.weight_height)


class SurfaceLoads(ForceSource):
    """Pressures and line loads, by their `keys`. Slicing has resolved a unit of each."""

    keys: tuple[str, ...] = eqx.field(static=True)

    is_linear: ClassVar[bool] = True

    @property
    def actions(self) -> Mapping[str, bool]:
        return dict.fromkeys(self.keys, False)

    def added_to(
        self, forces: Forces, slices: SliceGeometry, column: SoilColumn, actions: Actions
    ) -> Forces:
        for k, key in enumerate(self.keys):
            units = jnp.unstack(slices.loads[:, k], axis=1)
            forces = forces.plus(*(actions[key] * unit for unit in units))
        return forces


class FootingPressure(ForceSource):
    """It loads no slices: limit analysis compares it with the bearing capacity."""

    @property
    def actions(self) -> Mapping[str, bool]:
        return {FOOTING_PRESSURE: False}

    def added_to(
        self, forces: Forces, slices: SliceGeometry, column: SoilColumn, actions: Actions
    ) -> Forces:
        raise NotImplementedError("a footing is analysed by upper-bound or finite-element")


class StandingWater(ForceSource):
    """Water that ponds on the ground, if the section `has_table`, and that which fills a crack."""

    water: WaterTable
    in_crack: Array
    """The depth of the water that stands in a tension crack."""
    has_table: bool = eqx.field(static=True)
    rises: bool = eqx.field(static=True, default=True)
    """Whether an action lifts the whole table. That of seepage only ponds water, and has none."""

    is_linear: ClassVar[bool] = True
    tabulated: ClassVar[str | None] = RISE

    @property
    def actions(self) -> Mapping[str, bool]:
        return {RISE: True} if self.has_table and self.rises else {}

    def added_to(
        self, forces: Forces, slices: SliceGeometry, column: SoilColumn, actions: Actions
    ) -> Forces:
        unit_weight = self.water.unit_weight
        foot = slices.rise / 2
        crack_level = foot + self.in_crack
        if self.has_table:
            rise = actions[RISE] if self.rises else 0.0
            head = slices.head + rise
            thrust, turning = water_thrust(head, slices.toe_side, slices.crest_side)
            ponded = self.water.ponded(column, slices.height, actions)
            pond_thrust = -unit_weight * thrust
            forces = replace(
                forces.plus(ponded, pond_thrust, unit_weight * turning),
                ponded=ponded,
                pond_thrust=pond_thrust,
                side_water=unit_weight * _submerged_thrust(slices, rise),
            )
            # A crack under a pond is full.
            crack_level = jnp.where(head > slices.crest_side, head, crack_level)
        thrust, turning = water_thrust(crack_level, foot, slices.crest_side)
        on_the_crack = unit_weight * slices.cracked
        return forces.plus(horizontal=on_the_crack * thrust, moment=-on_the_crack * turning)
