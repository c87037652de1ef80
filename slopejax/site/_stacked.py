"""A site whose soils are rows of tables, so that its compiled programs serve any number of soils.

`stacked` makes a `StackedSite` from a `Site`. Other modules get one through `_padded.py`.
"""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from slopejax._arrays import Array, looked_up, pad_to, trailing
from slopejax.execution._compile import as_setup, compiled, in_batches
from slopejax.execution._sizes import size_class, size_for
from slopejax.fields._distributions import Constant
from slopejax.fields._grid import Grid, GridStack, Stencil
from slopejax.fields._karhunen_loeve import KarhunenLoeve, cell_count
from slopejax.fields._stacked import StackedProperty
from slopejax.fields._synthesis import Synthesis, SynthesisReader
from slopejax.fields._variables import Marginal, marginal_of
from slopejax.physics._soil_strength import BaseLaws
from slopejax.site._lines import elevation
from slopejax.site._overburden import column_nodes, level_at_share
from slopejax.site._realisation import Locations, Overburden, Realisation, SoilState
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._soil import BULK_LIMITS
from slopejax.site._soils import at_points, chosen_by
from slopejax.site._strata import SOIL_ROOM

_TABLE_HEADROOM = 1.0
"""The share by which the table of the cells' normals may grow before it needs another size. Its
spare rows are never touched."""
_NODES_IN_A_CALL = 2048
"""The number of nodes that one compiled call locates. It is fixed, so that the call compiles once."""
_SMALL_TABLE = 64
"""The least number of rows in the table of the cells' normals."""


class StackedSite(Site, SynthesisReader):
    """A site for traced code only, whose soils are rows of tables.

    Its `soils` is empty, and its `laws` holds each distinct law once. Methods without a docstring
    do as those of `Site` do.

    Attributes:
        properties: The table of each property over the soils, by name.
        law_of: The index in `laws` of each soil's law.
        soil_with: The first soil that has each law.
        has_strength: Whether each soil has any cohesion and any friction.
        weights: The soils whose unit weight is random, each with its column grid if that is a
            field.
        nodes: The located nodes of those column grids. They are the same in every realisation, so
            no program that samples has to compile the search for them.
        synthesis: Turns u into the table of the cells' normals. If it is None, u is that table
            already.
        rows: The number of rows in that table.
        cuts: The value of `most_cuts`.
    """

    properties: dict[str, StackedProperty] = eqx.field(kw_only=True)
    law_of: Int[Array, " soils"] = eqx.field(kw_only=True)
    soil_with: Int[Array, " laws"] = eqx.field(kw_only=True)
    has_strength: Bool[Array, "soils 2"] = eqx.field(kw_only=True)
    weights: dict[int, Grid | None] = eqx.field(kw_only=True)
    nodes: dict[int, Locations] = eqx.field(kw_only=True)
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
        """Return one of the many realisations in a flat table, without copying the table."""
        state = Realisation((), {}, False, {}, 0, table, start, stride)
        return self._completed(state, table[start + stride * np.arange(self.actions.dimension)])

    def random_weights(self) -> dict[int, Grid | None]:
        return self.weights

    def _column_nodes(self, soil: int, grid: Grid) -> Locations:
        return self.nodes[soil]

    def strengths(self) -> Array:
        return jnp.asarray(self.has_strength)

    def weight_marginal(self, soil: int) -> Marginal:
        return self.properties["unit_weight"].in_soils(soil)

    def mean_unit_weight(self, soil: Array, depth: Array, y: Array) -> Array:
        return jnp.maximum(self.weight_marginal(soil).moments(depth, y)[0], 0)

    def locate(self, soil: Array, x: Array, y: Array, smooth: bool = False) -> Locations:
        """Locate points in their soils' fields. `soil` is one number, or has one for each point."""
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
        """Return a property as it was drawn, in the soils of `located.soil`. `soil` is ignored."""
        gradients = {
            int(key.split(".")[1]): drawn
            for key, drawn in state.actions.items()
            if key.startswith("soil.") and key.split(".", 2)[2] == f"{name}.gradient"
        }
        value = self.properties[name].value(
            located.soil,
            (located.depth, located.y),
            partial(_normals, state),
            located.stencils.get(name),
            state.batch_axes,
            gradients,
        )
        for key, linked in state.actions.items():
            if key.startswith("soil.") and key.split(".", 2)[2] == name:
                is_in_soil = trailing(located.soil == int(key.split(".")[1]), state.batch_axes)
                value = jnp.where(is_in_soil, at_points(linked, located), value)
        return value

    def drawn_at(self, name: str, state: Realisation, x: Array, y: Array, soil: Array) -> Array:
        if name not in self.properties:
            return trailing(jnp.zeros_like(y), state.batch_axes)
        return self.sampled(0, name, self.locate(soil, x, y), state)

    def soil_state(
        self, soil: int, located: Locations, above: Overburden, state: Realisation
    ) -> SoilState:
        """Return the properties at points in the soils of `located.soil`. `soil` is ignored."""
        of_laws = {name for law in self.laws for name in law.properties}
        names = self.properties.keys() & {*of_laws, *BULK_LIMITS} - {"unit_weight"}
        drawn = {name: self.sampled(soil, name, located, state) for name in sorted(names)}
        weights = self._weights(above, state)
        states = []
        for number, law in enumerate(self.laws):
            law_properties = {
                key: values
                for key, values in drawn.items()
                if key in law.properties or key in BULK_LIMITS
            }
            states.append(self._state_of(number, law_properties, located, weights, state))
        law_of = looked_up(self.law_of, located.soil)
        return jax.tree.map(lambda *values: chosen_by(law_of, values, state.batch_axes), *states)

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
    """Read the normals at a stencil's points from the realisation's table."""
    if state.start is not None:
        stencil = replace(stencil, cells=state.start + state.stride * stencil.cells)
    return stencil.read(state.table)


def first_rows(site: Site) -> dict[tuple[int, str], int]:
    """Return the row at which each field starts in the table of the cells' normals, by soil and name."""
    starts = {}
    row = site.actions.dimension
    for soil, group, _ in site.groups():
        for name, field in zip(group.names, group.fields, strict=True):
            starts[soil, name] = row
            row += cell_count(field)
    return starts


def _stacked_properties(site: Site, room: int) -> dict[str, StackedProperty]:
    """Return a table of each property, with `room` rows for soils."""
    starts = first_rows(site)
    properties = {}
    for name in sorted({name for soil in site.soils for name in soil.marginals}):
        # A soil that lacks a property of strength borrows a value at which the law is defined.
        stand_in = next(soil.marginals[name] for soil in site.soils if name in soil.marginals)
        stand_in = (
            marginal_of(Constant(0.0)) if name in BULK_LIMITS else replace(stand_in, shape=None)
        )
        fields: dict[int, tuple[KarhunenLoeve, int]] = {
            k: (soil.fields()[name], starts[k, name])
            for k, soil in enumerate(site.soils)
            if (k, name) in starts
        }
        marginals = [soil.marginals.get(name, stand_in) for soil in site.soils]
        properties[name] = StackedProperty.of(marginals, fields, room)
    return properties


def _with_more_columns(soil: int, grid: Grid | None, pads: bool) -> Grid | None:
    """Return a soil's column grid, with its number of columns padded if `pads` is True."""
    if grid is None or not pads:
        return grid
    columns = size_for(("columns of a unit weight", soil), grid.counts[0])
    return replace(grid, counts=(columns, grid.counts[1]))


@partial(compiled, brief=True)
def _at_shares(
    section: Section, grids: GridStack, soil: Array, places: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Return the depth, the y and the cell in `grids` of places that are given by x and a share."""
    x, shares = places
    y = level_at_share(section, soil, x, shares)
    depth = jnp.maximum(elevation(section.ground, x) - y, 0)
    return depth, y, grids.locate(jnp.broadcast_to(soil, y.shape), x, y).cells[0]


@as_setup
def _located_nodes(
    section: Section, soil: int, columns: Grid, weight: StackedProperty
) -> Locations:
    """Locate the nodes of a soil's column grid in its field of unit weight."""
    assert weight.grids is not None
    x, shares = column_nodes(columns)
    locate = partial(_at_shares, section, weight.grids, np.int32(soil))
    located = in_batches(locate, (x.ravel(), shares.ravel()), _NODES_IN_A_CALL)
    depth, y, cells = (values.reshape(x.shape) for values in located)
    return Locations(depth, y, {"unit_weight": Stencil(cells[None], None)}, None, np.int32(soil))


def stacked(site: Site, use: object | None, is_layered: bool) -> StackedSite:
    """Return the site with its soils in tables. It gives the same forces and strengths.

    Args:
        site: The site to stack. Its section may be padded, and its fields cropped.
        use: A name for what the site is used for. Similar sites with the same name pad their tables
            of normals to one size. With None the tables are not padded, and the fields are made
            inside the model's programs.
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
    properties = _stacked_properties(site, room)
    weights = {
        soil: _with_more_columns(soil, grid, use is not None)
        for soil, grid in site.random_weights().items()
    }
    nodes = {
        soil: _located_nodes(site.section, soil, grid, properties["unit_weight"])
        for soil, grid in weights.items()
        if grid is not None
    }
    return StackedSite(
        section=site.section,
        soils=(),
        actions=site.actions,
        laws=laws,
        past_stresses=site.past_stresses,
        of_the_flow=site.of_the_flow,
        properties=properties,
        law_of=pad_to(np.array([laws.index(law) for law in site.laws], np.int32), room),
        soil_with=np.array([site.laws.index(law) for law in laws], np.int32),
        has_strength=pad_to(site.strengths(), room),
        weights=weights,
        nodes=nodes,
        synthesis=synthesis if rows else None,
        rows=rows,
        cuts=cuts,
    )
