"""Pad the arrays of a site to standard sizes, so that similar sites share their compiled code.

Compiled code depends on the shapes of its arrays and on which parts are present. `padded` enlarges
the arrays of any site, and stacks its soils into tables. `filled` also replaces each absent part of
an ordinary section by an idle one, which is present but has no effect.
"""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_class, size_for
from slopejax.fields._distributions import Constant
from slopejax.fields._variables import Variables, marginal_of
from slopejax.site._head_map import HeadMap
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._soil_water import SoilWater
from slopejax.site._stacked import StackedSite, stacked
from slopejax.site._strata import SOIL_ROOM, Strata

_FEW = 8
"""The padded number of points in a line, and of corners, for a simple slope in one soil."""
_POINTS = 32
"""The least padded number of points in a line, and of strips, for any other slope. It is enough for
a line that was typed in."""
_CORNERS = 16
"""The least padded number of corners of a slope that is not simple. Each adds a slice to every
surface."""
_SEGMENTS = 12
"""The least padded number of segments of the boundaries between soils. Each adds two slices to
every surface."""
_BANDS = 8
"""The least padded number of bands in a strip."""
_LOADS = 2
"""The least padded number of loads of each kind in a filled site. Each costs time in every slice,
and sections seldom have more."""
_GROWTH = 4
"""The factor from one padded size to the next. Few sizes mean few compilations, which cost far more
than padding does."""
_MAP_HEADROOM = 0.5
"""The share by which the tables of a map of heads may grow before they need another size. They are
only looked up, so their size costs no time."""
_SMALL_MAP = 1024
"""The least padded size of the tables of a map of heads."""


def randomness_key(site: Site) -> tuple[object, ...]:
    """Return a key that says whether a site is layered, and what is random in it.

    Sites with different keys share no compiled program, so they need not share their padded sizes.
    """
    names = {name for variables in (*site.soils, site.actions) for name in variables.fields()}
    return len(site.soils) > 1, *sorted(names)


def _padded_size(count: int, least: int = _POINTS) -> int:
    """Return the padded size for `count` entries."""
    return size_class(count, least, _GROWTH)


def padded_line(line: Array, axis: int = 0) -> Array:
    """Return a line with its last point repeated, up to the size that it has in a filled site."""
    return pad_to(line, _padded_size(line.shape[axis]), axis)


def _with_idle(rows: Array, idle: Array, size: int) -> Array:
    """Return the rows followed by copies of the row `idle`, up to `size` rows."""
    return np.concatenate([rows, np.broadcast_to(idle, (size - len(rows), *rows.shape[1:]))])


def _under_all(section: Section) -> Array:
    """Return a level line that is so deep that no surface reaches it."""
    deep = section.base[:, 1].min() - section.height
    return np.array([[0, deep], [section.width, deep]])


def _padded_strata(strata: Strata, strips: int, bands: int) -> Strata:
    """Pad strata by cutting the last strip into several, and adding bands of no thickness on top."""
    pieces = strips - len(strata.soils) + 1
    edges = np.append(
        strata.edges[:-2], np.linspace(strata.edges[-2], strata.edges[-1], pieces + 1)
    )
    across = np.linspace(strata.levels[-1, :, 0], strata.levels[-1, :, 1], pieces + 1)
    levels = np.concatenate([strata.levels[:-1], np.stack([across[:-1], across[1:]], axis=-1)])
    soils = pad_to(pad_to(strata.soils, strips), bands, axis=1)
    return Strata(edges, pad_to(levels, bands + 1, axis=1), soils)


def _padded_map(heads: HeadMap, table: tuple[object, ...]) -> HeadMap:
    """Pad the tables of a map of heads. `table` is the name under which their sizes are recorded."""

    def pad_table(name: str, values: Array) -> Array:
        return pad_to(values, size_for((*table, name), len(values), _SMALL_MAP, _MAP_HEADROOM))

    locator_tables = {
        name: pad_table(name, getattr(heads.locator, name))
        for name in ("lines", "tiers", "lefts", "starts", "stacks")
    }
    return replace(
        heads,
        locator=replace(heads.locator, **locator_tables),
        ends=pad_table("ends", heads.ends),
        values=pad_table("values", heads.values),
        level=pad_to(
            heads.level, size_for((*table, "level"), len(heads.level), 200, _MAP_HEADROOM)
        ),
    )


def _padded_water(water: SoilWater) -> SoilWater:
    saturation = water.saturation
    heads = water.heads
    if isinstance(heads, HeadMap):
        heads = _padded_map(heads, ("heads", heads.ramp_keys))
    return replace(
        water,
        table=None if water.table is None else padded_line(water.table),
        heads=heads,
        lines={soil: padded_line(line) for soil, line in water.lines.items()},
        before=None if water.before is None else padded_line(water.before),
        saturation=saturation and replace(saturation, gains=pad_to(saturation.gains, SOIL_ROOM)),
        intrusions={
            soil: replace(intrusion, top=padded_line(intrusion.top))
            for soil, intrusion in water.intrusions.items()
        },
        rise_share=None if water.rise_share is None else padded_line(water.rise_share),
    )


def _padded_section(section: Section, is_layered: bool, growth: int) -> Section:
    """Pad a section. A slope in one soil keeps its single band and strip, which are quicker to read."""
    lines = {name: getattr(section, name) for name in ("ground", "base", "table")}
    lines = {name: line for name, line in lines.items() if line is not None}
    is_simple = not is_layered and max(map(len, (section.corners, *lines.values()))) <= _FEW
    least_points = _FEW if is_simple else _POINTS
    least_corners = _FEW if is_simple else _CORNERS
    padded_lines: dict[str, Array] = {
        name: pad_to(line, _padded_size(len(line), least_points)) for name, line in lines.items()
    }
    section = replace(
        section,
        **padded_lines,
        corners=_with_idle(
            section.corners, 0.0, size_class(len(section.corners), least_corners, growth)
        ),
        soil_water=section.soil_water and _padded_water(section.soil_water),
        stages=tuple(
            replace(stage, section=_padded_section(stage.section, is_layered, growth))
            for stage in section.stages
        ),
        aquifers=tuple(map(padded_line, section.aquifers)),
    )
    if not is_layered:
        return section
    strips, bands = section.strata.soils.shape
    segments = size_class(len(section.interfaces), _SEGMENTS, growth)
    return replace(
        section,
        strata=_padded_strata(
            section.strata, _padded_size(strips), size_class(bands, _BANDS, growth)
        ),
        interfaces=_with_idle(section.interfaces, _under_all(section), segments),
    )


def _padded(site: Site, use: object | None, is_layered: bool, growth: int) -> StackedSite:
    past_stresses = {
        soil: _padded_map(stresses, ("past stress", soil))
        for soil, stresses in site.past_stresses.items()
    }
    section = _padded_section(site.section, is_layered, growth)
    return stacked(replace(site, section=section, past_stresses=past_stresses), use, is_layered)


def padded(site: Site, use: object | None = "whole fields") -> StackedSite:
    """Return the site with larger tables, for traced code. It gives the same forces and strengths.

    Surfaces on it have more empty slices. See `stacked` for the meaning of `use`.
    """
    return _padded(site, use, len(site.soils) > 1, 2)


def filled(site: Site) -> StackedSite:
    """Pad a site in which nothing is random, and give it water, loads and a crack that have no effect.

    All sections for which `is_ordinary` is True then share their compiled programs.
    """
    section = site.section

    def with_room(rows: Array, idle: Array) -> Array:
        return _with_idle(rows, idle, _padded_size(len(rows), _LOADS))

    section = replace(
        section,
        table=_under_all(section) if section.table is None else section.table,
        loads=with_room(section.loads, [0.0, section.width, 0.0, 0.0]),
        line_loads=with_room(section.line_loads, [0.0, 0.0, 0.0, 0.0, 1.0, 1.0]),
        # Every surface is deeper than a crack of negative depth, so none ends at it.
        crack=np.array([-section.height, 0.0]) if section.crack is None else section.crack,
        is_shaken=True,
    )
    keys = [key for source in section.force_sources for key in source.actions]
    actions = dict.fromkeys(keys, marginal_of(Constant(0.0))) | site.actions.marginals
    return _padded(
        replace(site, section=section, actions=Variables(actions, ())), None, True, _GROWTH
    )
