"""Put forces and strengths on the slices of one surface, in one realisation or in a tile of them.

The result is a `Loaded`, which is what every method of slices solves. A tile is a batch of
realisations that are evaluated together. A `Line` of strength is a pair of c and tan(phi).

Some laws of strength depend on the stresses of the solution. For those, this file makes a first
estimate and keeps the laws in a `Pending`, and `_settling.py` iterates from there.
"""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array, take
from slopejax.physics._drawdown import undrained_strength
from slopejax.physics._forces import KH, KV, MODEL_FACTOR, Forces
from slopejax.physics._pore_pressure import HEADS, RISE, SoilColumn, total_uplift
from slopejax.physics._soil_strength import LEAST_STRESS, BaseLaws, BaseState, Line, chosen
from slopejax.physics._supports import HOLDS, Restraint, restraints
from slopejax.site._history import history_of, intact_share
from slopejax.site._realisation import Realisation, SoilState
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.surfaces._bar_terms import FacePoints
from slopejax.surfaces._slicing import BaseStresses, Slices
from slopejax_kernels.sweep import over_slices

_LEAST_SPAN = 1e-3
"""A level base goes from dry to wet as the water rises by this share of its width, and not all at once."""
_FIRST_PASSES = 3
"""The number of passes over a slice's vertical equilibrium in the first estimate of its stress.
Each cuts the error by about half.
"""
_LEAST_M = 0.2
"""The least m in an estimate of the stress. It is the methods' default guard against steep toes."""


class Bases(NamedTuple):
    """Everything that the laws of strength read about the bases. An empty slice has the `soil` -1."""

    soil: Array
    state: BaseState
    stresses: BaseStresses | None


class Pending(eqx.Module):
    """The laws and the state of the bases, kept for strength that depends on the solution.

    `before` holds the forces before any drawdown.
    """

    laws: BaseLaws
    bases: Bases
    before: Forces | None
    model_factor: Array | None = None

    def factored(self, line: Line) -> Line:
        """Multiply a line of strength from the laws by any model factor, ready for the method."""
        factor = self.model_factor
        return line if factor is None else (factor * line[0], factor * line[1])


class Loaded(eqx.Module):
    """One surface in one realisation: its slices, the forces on them, and their strength.

    The forces of `passive` supports are not part of `forces`, as they are divided by F with the
    strength. If anything is `pending`, then `cohesion` and `tan_phi` are only estimates until
    `settled` replaces them. The strength and the passive supports include the model factor, which
    is how that factor multiplies F.
    """

    slices: Slices
    forces: Forces
    cohesion: Array
    tan_phi: Array
    passive: Restraint | None = None
    pending: Pending | None = None

    def shaken(self, kh: Array) -> "Loaded":
        """Return the surface under a further horizontal acceleration `kh`, in g."""
        push = kh * self.forces.weight
        return replace(
            self, forces=self.forces.plus(horizontal=push, moment=-push * self.slices.weight_height)
        )

    def forces_at(self, reduction: Array) -> Forces:
        """Return the forces, with those of the passive supports divided by `reduction` and added."""
        if self.passive is None:
            return self.forces
        return self.forces.restrained(*self.passive.over(reduction))

    def with_forces_at(self, reduction: Array) -> "Loaded":
        """Return the surface with its passive supports divided by `reduction` and merged into `forces`."""
        return replace(self, forces=self.forces_at(reduction), passive=None)

    def reduced(self, reduction: Array) -> "Loaded":
        """Return the surface with its strength and its passive supports divided by `reduction`."""
        return replace(
            self,
            cohesion=self.cohesion / reduction,
            tan_phi=self.tan_phi / reduction,
            passive=self.passive and self.passive.over(reduction),
        )

    def with_strength(self, line: Line) -> "Loaded":
        """Return the surface with this c and tan(phi), and with nothing pending."""
        return replace(self, cohesion=line[0], tan_phi=line[1], pending=None)


def _pressure_head(
    section: Section, slices: Slices | FacePoints, actions: dict[str, Array]
) -> Array:
    """Return the pressure head at the middle of each base, or at points. It is negative above the water."""
    if section.soil_water is None:
        return slices.head + actions.get(RISE, 0.0)
    assert slices.water is not None
    return section.soil_water.pressure_head(slices.water, actions)


def _wet_share(slices: Slices, head: Array) -> Array:
    """Return the share of each base that lies below the water, given the pressure head at its middle."""
    span = jnp.abs(slices.rise) + _LEAST_SPAN * jnp.where(slices.width > 0, slices.width, 1)
    return jnp.clip(0.5 + head / span, 0, 1)


def _with_consolidation(
    section: Section, slices: Slices, forces: Forces, actions: dict[str, Array]
) -> Forces:
    """Add the pore pressure from the part of each load that the soil's grains do not carry yet."""
    assert slices.degrees is not None
    consolidating = excess = jnp.zeros_like(slices.width)
    for k, key in enumerate(section.load_keys):
        degree = slices.degrees[:, k]
        force = jnp.where(degree >= 0, actions[key] * slices.loads[:, k, 0], 0)
        consolidating = consolidating + force
        excess = excess + (1 - degree) * force
    is_dry = section.table is None and section.soil_water is None
    head = _pressure_head(section, slices, actions)
    # A soil that has no water has a head of exactly 0.
    excess = excess * (0 if is_dry else jnp.where(head == 0, 0, _wet_share(slices, head)))
    return replace(
        forces, uplift=forces.uplift + excess, consolidating=consolidating, excess=excess
    )


def slice_forces(
    section: Section, slices: Slices, overburden_ratio: Array, ru: Array, actions: dict[str, Array]
) -> Forces:
    """Return the forces on the slices from every source but the supports, in one realisation or a tile."""
    column = SoilColumn(slices.width, slices.weight * overburden_ratio, slices.head, {"ru": ru})
    if section.soil_water is not None and slices.water is not None:
        column = section.soil_water.wetted(column, slices.water, actions)
        slices = replace(slices, head=column.head)
    forces = Forces.of_soil(column.weight, total_uplift(section.pore_pressures, column, actions))
    for source in section.force_sources:
        forces = source.added_to(forces, slices, column, actions)
    if slices.degrees is not None:
        forces = _with_consolidation(section, slices, forces, actions)
    if slices.bar is not None and (faces := slices.bar.faces) is not None:
        pressure = section.water_unit_weight * jnp.maximum(
            _pressure_head(section, faces, actions), 0
        )
        forces = replace(forces, on_faces=jnp.where(slices.width > 0, faces.work, 0) * pressure)
    return forces


def along_bases(slices: Slices, forces: Forces) -> tuple[Array, Array, Array]:
    """Resolve the forces along each base, with no forces between slices but those of standing water.

    Returns the resistance of each base for a unit of c, that for a unit of tan(phi), and the total
    driving force.
    """
    driving = forces.vertical * slices.sin + (forces.horizontal + forces.buoyancy) * slices.cos
    return slices.length, forces.effective * slices.cos, over_slices(driving)


def per_width(slices: Slices, force: Array) -> Array:
    """Divide a force by the width of its slice, or by 1 if the slice is empty."""
    return force / jnp.where(slices.width > 0, slices.width, 1)


def stress_without_shear(slices: Slices, forces: Forces, line: Line, factor: Array) -> Array:
    """Return the effective normal stress on each base with no shear between slices, as Bishop assumes."""
    cohesion, tan_phi = (strength / factor for strength in line)
    m = jnp.maximum(slices.cos + slices.sin * tan_phi, jnp.minimum(_LEAST_M, slices.cos))
    return (per_width(slices, forces.effective) * slices.cos - cohesion * slices.sin) / m


def _state_of(
    section: Section,
    slices: Slices,
    forces: Forces,
    head: Array,
    sampled: tuple[SoilState, dict[str, Array]],
) -> BaseState:
    """Return the conditions at each base that the laws of strength read."""
    soil, actions = sampled
    stress = unloaded = per_width(slices, forces.weight + forces.ponded - forces.uplift)
    if forces.consolidating is not None:
        unloaded = stress + per_width(slices, forces.excess)
        stress = stress + per_width(slices, forces.consolidating)
    history = share = None
    if section.stages or forces.consolidating is not None:
        today = jnp.maximum(unloaded, LEAST_STRESS)
        history = history_of(section, slices.earlier, soil.earlier_ratios, soil.ru, actions, today)
    if section.uplift is not None:
        share = intact_share(section, slices.aquifers, soil.overburden_ratio, actions)
    return BaseState(
        effective_vertical_stress=jnp.maximum(stress, LEAST_STRESS),
        angle=jnp.degrees(jnp.arctan2(slices.sin, slices.cos)),
        inclination=slices.inclination,
        suction=section.water_unit_weight * jnp.maximum(-head, 0),
        wet_share=_wet_share(slices, head),
        history=history,
        intact_share=share,
        pressure_head=head,
    )


def _stresses_on_curve(
    laws: BaseLaws, state: BaseState, slices: Slices, forces: Forces
) -> BaseStresses:
    """Estimate the normal stress on each base under a curved envelope.

    This iterates on each slice's vertical equilibrium at full strength, by steps that keep the
    stress positive.
    """
    vertical = jnp.maximum(per_width(slices, forces.effective), LEAST_STRESS)
    tan = slices.sin / slices.cos

    def improved(_: int, normal: Array) -> Array:
        cohesion, tan_phi = laws.line(state, normal)
        lift = jnp.abs((cohesion + normal * tan_phi) * tan)
        updated = jnp.where(tan > 0, vertical / (1 + lift / normal), vertical + lift)
        return jnp.maximum(updated, LEAST_STRESS)

    # Without a loop, XLA would work each pass out again for every use of it.
    start = jnp.broadcast_to(vertical, jax.eval_shape(improved, 0, vertical).shape)
    normal = jax.lax.fori_loop(0, _FIRST_PASSES, improved, start)
    return BaseStresses(normal)


def _stresses_in_drawdown(
    laws: BaseLaws, state: BaseState, slices: Slices, before: Forces, after: Forces
) -> BaseStresses:
    """Estimate the stresses before a rapid drawdown, and which bases are undrained after it.

    This follows the three stages of `_settling.py`, with a rough F in the first and F = 1 in the
    second.
    """
    drained = laws.line(state, None)
    (has_envelope, isotropic) = laws.undrained_envelope()
    length, pressed, driving = along_bases(slices, before)
    resisting = over_slices(drained[0] * length + pressed * drained[1])
    factor = (resisting / jnp.maximum(driving, LEAST_STRESS) + LEAST_STRESS)[None]
    normal = stress_without_shear(slices, before, drained, factor)
    shear = (drained[0] + normal * drained[1]) / factor
    undrained = undrained_strength(drained, isotropic, normal, shear)
    later = stress_without_shear(slices, after, (undrained, 0.0), 1.0)
    return BaseStresses(
        normal, shear, has_envelope & (undrained <= drained[0] + later * drained[1])
    )


def strength_under(laws: BaseLaws, bases: Bases) -> Line:
    """Return c and tan(phi) under the stresses that the bases are taken to have."""
    if bases.stresses is None:
        return laws.line(bases.state, None)
    normal, shear, is_undrained = bases.stresses
    drained = laws.line(bases.state, normal)
    if is_undrained is None:
        return drained
    undrained = undrained_strength(drained, laws.undrained_envelope()[1], normal, shear)
    return chosen(is_undrained, (undrained, 0.0), drained)


def pending_strength(
    site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array], forces: Forces
) -> Pending:
    """Gather what the laws of strength need, for a site that has laws which read the base of a slice.

    The stresses are those that the slices carry, if they carry any. Otherwise they are estimated,
    where the laws need them.
    """
    section = site.section
    before = None
    consolidated = slices
    if section.is_drawn_down:
        assert slices.water is not None
        head, water = slices.water.undo_drawdown()
        consolidated = replace(slices, head=head, water=water)
        actions = actions | {key: 0 * actions[key] for key in (RISE, KH, KV) if key in actions}
        before = slice_forces(section, consolidated, soil.overburden_ratio, soil.ru, actions)
    head = _pressure_head(section, consolidated, actions)
    state = _state_of(section, slices, before or forces, head, (soil, actions))
    numbers = jnp.where(slices.width > 0, slices.soil, -1)
    laws = site.base_laws(soil, numbers)
    stresses = slices.stresses
    if stresses is not None:
        stresses = stresses.times(soil.overburden_ratio)
    elif before is not None:
        stresses = _stresses_in_drawdown(laws, state, slices, before, forces)
    elif site.is_curved:
        stresses = _stresses_on_curve(laws, state, slices, forces)
    return Pending(laws, Bases(numbers, state, stresses), before, actions.get(MODEL_FACTOR))


def with_model_factor(loaded: Loaded, actions: dict[str, Array]) -> Loaded:
    """Multiply the strength and the passive supports by the model factor, if there is one."""
    return loaded.reduced(1 / actions[MODEL_FACTOR]) if MODEL_FACTOR in actions else loaded


def load(site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array]) -> Loaded:
    """Put forces and strengths on the slices, given the `soil` at their bases and the `actions`."""
    return with_model_factor(_unfactored(site, slices, soil, actions), actions)


def _unfactored(site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array]) -> Loaded:
    """Load the slices as `load` does, but without the model factor."""
    forces = slice_forces(site.section, slices, soil.overburden_ratio, soil.ru, actions)
    loaded = Loaded(slices, forces, soil.cohesion, soil.tan_phi)
    if site.deferred_laws:
        pending = pending_strength(site, slices, soil, actions, forces)
        loaded = loaded.with_strength(strength_under(pending.laws, pending.bases))
        loaded = replace(loaded, pending=pending if site.is_settled_by_iteration else None)
    if site.section.supports is None or slices.crossings is None:
        return loaded
    active, passive = restraints(actions, slices.crossings, len(slices.width))
    if loaded.pending is not None and (before := loaded.pending.before) is not None:
        loaded = replace(loaded, pending=replace(loaded.pending, before=before.restrained(*active)))
    return replace(loaded, forces=forces.restrained(*active), passive=passive)


def load_in(site: Site, slices: Slices, state: Realisation, smooth: bool) -> Loaded:
    """Load one sliced surface in the realisation `state`, reading the soil at the middle of each base."""
    soil = site.state_at(state, slices.x, slices.y, slices.soil, smooth)
    return load(site, slices, soil, state.actions)


def load_at(site: Site, slices: Slices, u: Array, smooth: bool = False) -> Loaded:
    """Load one sliced surface in the realisation of `u`, reading the soil at the middle of each base."""
    return load_in(site, slices, site.realise(u), smooth)


def load_tile(site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array]) -> Loaded:
    """Load one surface in a tile of realisations, for a `SummedMethod`. Arrays are (slices, samples)."""
    columns = replace(take(slices, (..., None)), crossings=slices.crossings)
    rows = {key: value if key in (HOLDS, HEADS) else value[None] for key, value in actions.items()}
    return load(site, columns, soil, rows)
