"""A site whose soils are rows of tables, so that its compiled programs serve any number of them."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from slopejax._arrays import Array, looked_up, pad_to, trailing
from slopejax.execution._sizes import size_class, size_for
from slopejax.fields._distributions import Constant
from slopejax.fields._grid import Grid, Stencil
from slopejax.fields._karhunen_loeve import KarhunenLoeve, cell_count
from slopejax.fields._stacked import StackedProperty
from slopejax.fields._synthesis import Synthesis, Synthesising
from slopejax.fields._variables import Marginal, marginal_of
from slopejax.physics._soil_strength import BaseLaws
from slopejax.site._realisation import Locations, Overburden, Realisation, SoilState
from slopejax.site._site import Site, chosen_by, held_to
from slopejax.site._soil import BULK_LIMITS

SOIL_ROOM = 128
"""In the tables of a site with more than one soil. They are only looked up, so their size costs no time."""
_TABLE_HEADROOM = 1.0
"""For the table of the cells' normals, whose spare rows are never touched."""
_SMALL_TABLE = 64
"""The least number of its rows."""


class StackedSite(Site, Synthesising):
    """It has no `soils` of its own, and serves traced code alone.

    Its `laws` are the distinct ones. `law_of` gives each soil's number among them, and `soil_with` the
    first soil that has each. `weights` has the soils whose unit weight is random, each with its column
    grid if that is a field. Without its `synthesis`, u is a table of the cells' normals with so many `rows`.
    """

    properties: dict[str, StackedProperty] = eqx.field(kw_only=True)
    law_of: Int[Array, " soils"] = eqx.field(kw_only=True)
    soil_with: Int[Array, " laws"] = eqx.field(kw_only=True)
    has_strength: Bool[Array, "soils 2"] = eqx.field(kw_only=True)
    weights: dict[int, Grid | None] = eqx.field(kw_only=True)
    synthesis: Synthesis | None = eqx.field(kw_only=True)
    rows: int = eqx.field(kw_only=True, static=True)
    cuts: int = eqx.field(kw_only=True, static=True)

    @property
    def dimension(self) -> int:
        return self.rows if self.synthesis is None else self.synthesis.dimension

    @property
    def most_cuts(self) -> int:
        return self.cuts

    def _drawn(self, u: Array) -> tuple[Realisation, Array]:
        table = u if self.synthesis is None else self.synthesis(u)
        return Realisation((), {}, False, {}, u.ndim - 1, table), table[: self.actions.dimension]

    def realise_within(self, table: Array, start: Array, stride: int = 1) -> Realisation:
        """One realisation of the many in a flat table, which is not copied."""
        state = Realisation((), {}, False, {}, 0, table, start, stride)
        return self._completed(state, table[start + stride * np.arange(self.actions.dimension)])

    def random_weights(self) -> dict[int, Grid | None]:
        return self.weights

    def strengths(self) -> Array:
        return jnp.asarray(self.has_strength)

    def weight_marginal(self, soil: int) -> Marginal:
        return self.properties["unit_weight"].in_soils(soil)

    def mean_unit_weight(self, soil: Array, depth: Array, y: Array) -> Array:
        return jnp.maximum(self.weight_marginal(soil).moments(depth, y)[0], 0)

    def locate(self, soil: Array, x: Array, y: Array, smooth: bool = False) -> Locations:
        """`soil` is one number, or has one for each point."""
        soil = jnp.broadcast_to(jnp.asarray(soil, jnp.int32), jnp.shape(soil) or jnp.shape(y))
        stencils = {
            name: stacked.grids.locate(soil, x, y, smooth)
            for name, stacked in self.properties.items()
            if stacked.grids is not None
        }
        past = [
            jnp.where(soil == index, stresses.at(x, y)[0], 0)
            for index, stresses in self.past_stresses.items()
        ]
        return Locations(self.depth(x, y), y, stencils, sum(past) if past else None, soil)

    def sampled(self, soil: int, name: str, located: Locations, state: Realisation) -> Array:
        """In the soils that the points themselves name."""
        gradients = {
            int(key.split(".")[1]): drawn
            for key, drawn in state.actions.items()
            if key.startswith("soil.") and key.split(".", 2)[2] == f"{name}.gradient"
        }
        return self.properties[name].value(
            located.soil,
            (located.depth, located.y),
            partial(_normals, state),
            located.stencils.get(name),
            state.batch_axes,
            gradients,
        )

    def bulk_at(self, name: str, state: Realisation, x: Array, y: Array) -> Array:
        if name not in self.properties:
            return trailing(jnp.zeros_like(y), state.batch_axes)
        located = self.locate(self.section.strata.soil_at(x, y), x, y)
        return held_to(self.sampled(0, name, located, state), BULK_LIMITS[name])

    def soil_state(
        self, soil: int, located: Locations, above: Overburden, state: Realisation
    ) -> SoilState:
        """At points in the soils that they themselves name."""
        names = self.properties.keys() - {"unit_weight"}
        drawn = {name: self.sampled(soil, name, located, state) for name in sorted(names)}
        overburden = self._overburden_ratio(above, state)
        states = []
        for number, law in enumerate(self.laws):
            own = {k: each for k, each in drawn.items() if k in law.properties or k in BULK_LIMITS}
            states.append(self._state_of(number, own, located, overburden, state))
        law_of = looked_up(self.law_of, located.soil)
        return jax.tree.map(lambda *each: chosen_by(law_of, each, state.batch_axes), *states)

    def state_at(
        self, state: Realisation, x: Array, y: Array, soil: Array = None, smooth: bool = False
    ) -> SoilState:
        soil = self.section.strata.soil_at(x, y) if soil is None else soil
        located = self.locate(soil, x, y, smooth)
        return self.soil_state(0, located, self.overburden(x, y, smooth), state)

    def base_laws(self, state: SoilState, soil: Array) -> BaseLaws:
        law_of = looked_up(self.law_of, jnp.maximum(soil, 0))
        return super().base_laws(state, jnp.where(soil < 0, -1, law_of))

    def _usual_value(self, law: int, name: str) -> Array:
        return looked_up(self.properties[name].marginal.mean, jnp.asarray(self.soil_with)[law])


def _normals(state: Realisation, stencil: Stencil) -> Array:
    if state.start is not None:
        stencil = replace(stencil, cells=state.start + state.stride * stencil.cells)
    return stencil.read(state.table)


def first_rows(site: Site) -> dict[tuple[int, str], int]:
    """Where each field of each soil starts in the table of the cells' normals."""
    starts = {}
    row = site.actions.dimension
    for soil, group, _ in site.groups():
        for name, field in zip(group.names, group.fields, strict=True):
            starts[soil, name] = row
            row += cell_count(field)
    return starts


def _stacked_properties(site: Site, room: int) -> dict[str, StackedProperty]:
    starts = first_rows(site)
    properties = {}
    for name in sorted({name for soil in site.soils for name in soil.marginals}):
        # A soil that lacks a property of strength borrows a value at which the law is defined.
        spare = next(soil.marginals[name] for soil in site.soils if name in soil.marginals)
        spare = marginal_of(Constant(0.0)) if name in BULK_LIMITS else replace(spare, shape=None)
        fields: dict[int, tuple[KarhunenLoeve, int]] = {
            k: (soil.fields()[name], starts[k, name])
            for k, soil in enumerate(site.soils)
            if (k, name) in starts
        }
        marginals = [soil.marginals.get(name, spare) for soil in site.soils]
        properties[name] = StackedProperty.of(marginals, fields, room)
    return properties


def _with_more_columns(soil: int, grid: Grid | None, pads: bool) -> Grid | None:
    if grid is None or not pads:
        return grid
    columns = size_for(("columns of a unit weight", soil), grid.counts[0])
    return replace(grid, counts=(columns, grid.counts[1]))


def stacked(site: Site, use: object | None, is_layered: bool) -> StackedSite:
    """Return the site with its soils in tables. It gives the same forces and strengths.

    Args:
        site: Its section may be padded, and its fields cropped.
        use: Names what it serves, so that similar sites pad their tables of normals to one size. With
            None they are not padded, and the fields are made inside the model's programs.
        is_layered: Whether its tables have room for more than one soil.
    """
    room = SOIL_ROOM if is_layered else 1
    laws = tuple(dict.fromkeys(site.laws))
    synthesis = Synthesis(tuple(group for _, group, _ in site.groups()), site.actions.dimension)
    rows = synthesis.rows_in_use
    if rows and use is not None:
        rows = size_for(("cell normals", use), rows, _SMALL_TABLE, _TABLE_HEADROOM)
        synthesis = replace(synthesis, rows=rows)
    cuts = replace(site, soils=site.soils[:1] * size_class(len(site.soils), 4)).most_cuts
    return StackedSite(
        site.section,
        (),
        site.actions,
        laws,
        site.past_stresses,
        properties=_stacked_properties(site, room),
        law_of=pad_to(np.array([laws.index(law) for law in site.laws], np.int32), room),
        soil_with=np.array([site.laws.index(law) for law in laws], np.int32),
        has_strength=pad_to(site.strengths(), room),
        weights={
            soil: _with_more_columns(soil, grid, use is not None)
            for soil, grid in site.random_weights().items()
        },
        synthesis=synthesis if rows else None,
        rows=rows,
        cuts=cuts,
    )
