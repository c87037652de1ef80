"""One surface's margin in every sample of a tile (a batch of realisations), computed quickly.

There are several forms, of which `SurfaceSet._margin_of` picks the quickest that applies. Each form
of `Tile` returns a `Sweep`, which the kernels then run over all the surfaces.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, map_samples, take
from slopejax.physics._soil_strength import BaseLaws, Line
from slopejax.physics._supports import HOLDS, force_at
from slopejax.site._realisation import SoilState
from slopejax.site._site import Site
from slopejax.stability.batched._random_forces import Surcharge, UnitEffects, slice_effects
from slopejax.stability.batched._slice_groups import SliceGroups, friction_rows
from slopejax.stability.batched._support_effects import SupportEffects, without_crossings
from slopejax.stability.slices._loaded import (
    load,
    load_tile,
    pending_strength,
    slice_forces,
    strength_under,
)
from slopejax.stability.slices._slice_method import SliceMethod, SummedMethod
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import UNROLL, row, sum_over_groups, unrolled_sum

Sweep = tuple[Callable[[Any], Array], Any]
"""The margin as a function of one surface's arguments, and those arguments for all the surfaces."""


@dataclass(frozen=True)
class Tile:
    """A batch of realisations, ready for a method whose margin comes from sums over slices.

    Attributes:
        method: The method of slices.
        site: The site that was sampled.
        soil: The properties in each row, with samples on the last axis.
        actions: The scalar actions in each sample.
        samples: The number of samples.
        unrolled: Whether sums over slices are written out. A CPU needs that, while a GPU fuses them
            as they are.
        unguarded: Whether the method's lower limit on m is lifted.
        scale: The factor by which each sample's strength is multiplied as it is read, or None.
    """

    method: SummedMethod
    site: Site
    soil: SoilState
    actions: dict[str, Array]
    samples: int
    unrolled: bool
    unguarded: Array = False
    scale: Array = None

    def reduced(self, reduction: Array) -> "Tile":
        """Return the tile with its strength divided by one number, or by one for each sample."""
        if jnp.ndim(reduction) or self.site.deferred_laws or self.site.section.supports:
            return replace(self, scale=1 / reduction)
        cohesion = self.soil.cohesion / reduction
        tan_phi = self.soil.tan_phi / reduction
        return replace(self, soil=replace(self.soil, cohesion=cohesion, tan_phi=tan_phi))

    def _terms(self, of_slice: Any, cohesion: Array, tan_phi: Array) -> Any:
        """Return one slice's part of each of the method's sums, with its strength scaled."""
        if self.scale is not None:
            cohesion = cohesion * self.scale
            tan_phi = tan_phi * self.scale
        return self.method._terms(of_slice, cohesion, tan_phi)

    def _sum(self, terms: Callable[[Any], Any], slices: Any, most: int = UNROLL) -> Any:
        """Sum `terms` over the first axis of `slices`, writing out at most `most` of them in one loop."""
        if self.unrolled:
            return unrolled_sum(terms, slices, most)
        return jax.tree.map(lambda term: term.sum(axis=0), jax.vmap(terms)(slices))

    def _soil_in(self, index: Array) -> SoilState:
        """Return the properties of one row in every sample."""
        return jax.tree.map(lambda table: row(table, index), self.soil)

    def _strength(self, soil: SoilState, geometry: Slices | None) -> Line:
        """Return c and tan(phi) of one slice. Its `geometry` holds any stresses that its law needs."""
        if not self.site.deferred_laws:
            return soil.cohesion, soil.tan_phi
        assert geometry is not None
        one_slice = take(geometry, None)
        forces = slice_forces(
            self.site.section, one_slice, soil.overburden_ratio, soil.ru, self.actions
        )
        pending = pending_strength(self.site, one_slice, soil, self.actions, forces)
        return strength_under(pending.laws, pending.bases)

    def _support_terms(self, line: SupportEffects) -> tuple[Array, Array]:
        """Return what one crossing of a support adds to the resistance and to the driving sum."""
        force = force_at(self.actions[HOLDS], line.crossings, row)
        is_passive = line.crossings.is_passive
        reduced = force * jnp.where(is_passive, self.scale, 1)
        tan_phi = self._strength(self._soil_in(line.row), line.geometry)[1]
        of_slice = self.method._unguarded(line.of_slice, self.unguarded)
        resisting = self._terms(of_slice, 0.0, tan_phi) - jnp.where(is_passive, line.driving, 0)
        return reduced * resisting, force * jnp.where(is_passive, 0, line.driving)

    def _balance(self, of_surface: Any, sums: Any, supports: SupportEffects | None) -> Array:
        """Return one surface's margin from its sums over slices, after adding any supports."""
        if supports is not None:
            resisting, driving = self._sum(self._support_terms, supports, UNROLL // 2)
            of_surface = of_surface + driving
            sums = sums + resisting
        return jnp.broadcast_to(self.method._balance(of_surface, sums), (self.samples,))

    def _needed(self, supports: SupportEffects | None) -> SupportEffects | None:
        """Return the supports without their geometry, unless a law of strength reads it.

        Each step of a sweep copies its arguments, so unused ones cost time.
        """
        return (
            supports if self.site.deferred_laws else supports and replace(supports, geometry=None)
        )

    def under_fixed_forces(
        self, row_of: Array, slices: Slices, coefficients: Any, supports: SupportEffects | None
    ) -> Sweep:
        """Return the sweep for a set whose `coefficients` are cached because only strength is random."""

        def terms(one_slice: tuple[Array, Any, Any]) -> Any:
            if self.site.deferred_laws:
                index, geometry, of_slice = one_slice
                return self._terms(of_slice, *self._strength(self._soil_in(index), geometry))
            index, friction_index, of_slice = one_slice
            cohesion = row(self.soil.cohesion, index)
            tan_phi = row(self.soil.tan_phi, friction_index)
            return self._terms(of_slice, cohesion, tan_phi)

        def margin(surface: tuple[Any, ...]) -> Array:
            (*of_rows, of_slices), of_surface, surface_supports = surface
            of_slices = self.method._unguarded(of_slices, self.unguarded)
            return self._balance(
                of_surface, self._sum(terms, (*of_rows, of_slices)), surface_supports
            )

        # Each slice also gets its geometry if a law reads that, and otherwise its row of tan(phi).
        reads_geometry = self.site.deferred_laws
        slice_data = (
            without_crossings(slices) if reads_geometry else friction_rows(slices, row_of, jnp)
        )
        return margin, (
            (row_of, slice_data, coefficients[0]),
            coefficients[1],
            self._needed(supports),
        )

    def _terms_in_group(self, zeros: Array, one_slice: SliceGroups) -> Any:
        """Return the terms of one slice of a group, or zeros if the slice only pads the group.

        `zeros` has one entry for each sample. Adding it makes XLA keep the values that all samples
        share within the one fused loop.
        """
        if one_slice.law is None:
            line = (
                row(self.soil.cohesion, one_slice.rows),
                row(self.soil.tan_phi, one_slice.friction_rows),
            )
        else:
            values = {
                name: row(table, one_slice.rows)
                for name, table in self.soil.deferred[one_slice.law].items()
            }
            laws = BaseLaws(
                (zeros, zeros), {one_slice.law: values}, np.array([one_slice.law]), self.site.laws
            )
            bases = take(one_slice.bases, None)
            assert bases is not None
            bases = bases._replace(state=jax.tree.map(lambda a: a + zeros, bases.state))
            cohesion, tan_phi = strength_under(laws, bases)
            line = cohesion, tan_phi + zeros
        terms = self._terms(self.method._unguarded(one_slice.coefficients, self.unguarded), *line)
        return jax.tree.map(lambda term: jnp.where(one_slice.real, term, 0), terms)

    def in_groups(
        self,
        groups: tuple[SliceGroups, ...],
        spans: Array,
        of_surfaces: Any,
        supports: SupportEffects | None,
    ) -> Sweep:
        """Return the sweep under fixed forces, for slices that are grouped by their law of strength.

        `groups` and `spans` come from `slice_groups`. `of_surfaces` holds the method's coefficients
        for each whole surface.
        """
        zeros = jax.lax.optimization_barrier(jnp.zeros(self.samples, self.soil.cohesion.dtype))
        terms = partial(self._terms_in_group, zeros)
        term_shapes = jax.eval_shape(terms, take(groups[0], (0, 0)))

        def margin(surface: tuple[Any, ...]) -> Array:
            sums = jax.tree.map(lambda _: jnp.zeros_like(zeros), term_shapes)
            for law_groups, span in zip(groups, surface[0], strict=True):
                sums = sum_over_groups(terms, law_groups, span, sums)
            return self._balance(surface[1], sums, surface[2])

        return margin, (spans, of_surfaces, self._needed(supports))

    def under_scaled_forces(
        self, row_of: Array, slices: Slices, units: UnitEffects, supports: SupportEffects | None
    ) -> Sweep:
        """Return the sweep for random forces, which scales the cached effects of a unit of each."""
        surcharge = Surcharge(self.site, self.actions, self.soil.cohesion.dtype)

        def terms(one_slice: tuple[Any, ...]) -> tuple[Array, Any]:
            index, geometry, of_slice, by_effective, *by_cause = one_slice
            soil = self._soil_in(index)
            effective, driving = slice_effects(
                self.site.section, geometry, soil, self.actions, *by_cause
            )
            of_slice = of_slice[0], of_slice[1] + by_effective * effective, *of_slice[2:]
            return driving, self._terms(of_slice, *self._strength(soil, geometry))

        def margin(surface: tuple[Any, ...]) -> Array:
            # A slice takes about three times the operations that it does under fixed forces.
            rows, geometry, of_slices, *others = surface[0]
            of_slices = self.method._unguarded(of_slices, self.unguarded)
            driving, sums = self._sum(terms, (rows, geometry, of_slices, *others), UNROLL // 2)
            return self._balance(driving + surcharge(*surface[1:3]), sums, surface[3])

        by_slice = (
            row_of,
            without_crossings(slices),
            units.of_slices,
            units.by_effective,
            units.by_weight,
            units.by_scaled_weight,
        )
        return margin, (by_slice, units.by_load, units.by_rise, self._needed(supports))

    def under_any_forces(self, row_of: Array, slices: Slices) -> Sweep:
        """Return the sweep that works out the forces slice by slice. It is slower, but always applies."""

        def margin(surface: tuple[Array, Slices]) -> Array:
            soil = take(self.soil, surface[0])
            loaded = load_tile(self.site, surface[1], soil, self.actions)
            reduction = 1.0 if self.scale is None else 1 / self.scale
            margins = self.method._margin(loaded, reduction, self.unguarded)
            return jnp.broadcast_to(margins, (self.samples,))

        return margin, (row_of, slices)


def in_each_sample(
    method: SliceMethod, site: Site, soil: SoilState, actions: dict[str, Array], reduction: Array
) -> Callable[[tuple[Array, Slices]], Array]:
    """Return a function for one surface's margin in each sample, for a method that is no sum over
    slices.

    `reduction` has one value for each sample. The function takes a surface's rows and slices.
    """

    def margin(surface: tuple[Array, Slices]) -> Array:
        return map_samples(
            lambda sample_soil, actions, reduction: method._margin(
                load(site, surface[1], sample_soil, actions), reduction
            ),
            take(soil, surface[0]),
            actions,
            reduction,
        )

    return margin
