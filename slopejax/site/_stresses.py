"""Read stresses, pore pressures and strength at any points, without a slip surface or slices."""

from dataclasses import replace
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp

from slopejax._arrays import Array, trailing
from slopejax.physics._pore_pressure import RISE, SoilColumn, total_uplift
from slopejax.physics._soil_strength import LEAST_STRESS, BaseLaws, BaseState
from slopejax.site._history import (
    Actions,
    Column,
    Weighed,
    earlier_columns,
    history_of,
    intact_share,
    over_aquifers,
)
from slopejax.site._realisation import Realisation, SoilState

T = TypeVar("T")


class Ground(Weighed, Protocol):
    """The parts of a `Site` that these functions read.

    `Site` cannot be imported here, since it calls this module to find the grip of its supports.
    """

    def depth(self, x: Array, y: Array) -> Array: ...

    def state_at(self, state: Realisation, x: Array, y: Array) -> SoilState: ...

    def bulk_at(self, name: str, state: Realisation, x: Array, y: Array) -> Array: ...

    def mean_unit_weight(self, soil: Array, depth: Array, y: Array) -> Array: ...

    def base_laws(self, state: SoilState, soil: Array) -> BaseLaws: ...


def column_at(
    site: Ground, actions: Actions, batch_axes: int, soil: SoilState | None, x: Array, y: Array
) -> SoilColumn:
    """Return the column of soil, of unit width, above each point.

    If `soil` is None, the column has the mean unit weights and no ru.
    """
    ratio = 1.0 if soil is None else soil.overburden_ratio
    ru = 0.0 if soil is None else soil.ru
    column = _for_samples(Column.over(site, x, y), batch_axes)
    return column.realised(site.section, ratio, ru, actions)


def _column_at(
    site: Ground, state: Realisation, soil: SoilState | None, x: Array, y: Array
) -> SoilColumn:
    return column_at(site, state.actions, state.batch_axes, soil, x, y)


def _for_samples(tree: T, batch_axes: int) -> T:
    """Give the arrays of some points the axes of a realisation's samples."""
    return jax.tree.map(lambda a: trailing(a, batch_axes), tree)


def unit_weight_at(site: Ground, state: Realisation, x: Array, y: Array) -> Array:
    """Return the unit weight at points in a realisation, including what saturation adds.

    What saturation adds is the rate at which a column's weight grows with depth, less the mean unit
    weight.
    """
    downward = (-jnp.ones_like(y),)
    weight_gradient = jax.jvp(lambda y: _column_at(site, state, None, x, y).weight, (y,), downward)[
        1
    ]
    mean = site.mean_unit_weight(site.section.strata.soil_at(x, y), site.depth(x, y), y)
    return (
        weight_gradient
        + site.bulk_at("unit_weight", state, x, y)
        - trailing(mean, state.batch_axes)
    )


def pore_pressure_at(
    site: Ground, state: Realisation, soil: SoilState, x: Array, y: Array
) -> Array:
    """Return the whole pore pressure at points, including the part due to any ponded water."""
    column = _column_at(site, state, soil, x, y)
    return total_uplift(site.section.pore_pressures, column, state.actions)


def pond_at(site: Ground, state: Realisation, x: Array, y: Array) -> Array:
    """Return the pressure of standing water at points just outside the ground."""
    if site.section.table is None:
        return trailing(jnp.zeros_like(y), state.batch_axes)
    return site.section.water_table.ponded(_column_at(site, state, None, x, y), 0.0, state.actions)


def stresses_at(
    site: Ground, state: Realisation, soil: SoilState, x: Array, y: Array
) -> tuple[Array, Array]:
    """Return the soil's vertical stress at points, and the pore pressure less that of any pond."""
    section = site.section
    column = _column_at(site, state, soil, x, y)
    pore = total_uplift(section.pore_pressures, column, state.actions)
    if section.table is not None:
        depth = trailing(site.depth(x, y), state.batch_axes)
        pore = pore - section.water_table.ponded(column, depth, state.actions)
    return column.weight, pore


def on_level_bases(
    site: Ground, state: Realisation, x: Array, y: Array, normal: Array = None
) -> tuple[SoilState, Array]:
    """Return the soil's properties at points, and the effective vertical stress there.

    A law of strength that depends on the base of a slice is evaluated as for a level base. A curved one
    gives its tangent at the `normal` stress, which is by default the vertical stress.
    """
    soil = site.state_at(state, x, y)
    weight, pore = stresses_at(site, state, soil, x, y)
    stress = jnp.maximum(weight - pore, LEAST_STRESS)
    if not soil.deferred:
        return soil, stress
    column = _column_at(site, state, soil, x, y)
    zeros = jnp.zeros_like(stress)
    head = column.pressure_head
    if head is None:
        head = column.head + state.actions.get(RISE, 0.0)
    suction = site.section.water_unit_weight * jnp.maximum(-head, 0)
    base = BaseState(
        stress, zeros, zeros, suction, (head > 0).astype(stress.dtype), pressure_head=head
    )
    section = site.section
    soil_numbers = section.strata.soil_at(x, y)
    if section.stages:
        earlier = _for_samples(earlier_columns(site, x, y, soil_numbers), state.batch_axes)
        history = history_of(section, earlier, soil.earlier_ratios, soil.ru, state.actions, stress)
        base = base._replace(history=history)
    if section.uplift is not None:
        aquifers = _for_samples(over_aquifers(site, x, y), state.batch_axes)
        share = intact_share(section, aquifers, soil.overburden_ratio, state.actions)
        base = base._replace(intact_share=share)
    soil_numbers = trailing(soil_numbers, state.batch_axes)
    normal = stress if normal is None else zeros + normal
    cohesion, tan_phi = site.base_laws(soil, soil_numbers).line(base, normal)
    return replace(soil, cohesion=cohesion, tan_phi=tan_phi), stress
