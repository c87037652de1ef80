"""Sites padded so that similar ones share their compiled code.

Compiled code depends on the shapes of its arrays and on which parts are present. `padded` raises the
sizes of any site. `filled` also replaces each absent part of an ordinary section by an idle one.
"""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_class, size_for
from slopejax.fields._distributions import Constant
from slopejax.fields._padded import padded_variables
from slopejax.fields._variables import Variables, marginal_of, with_any_datum
from slopejax.site._head_map import HeadMap
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._soil_water import SoilWater
from slopejax.site._strata import Strata

_FEW = 8
"""The least room in a line, and for corners, strips and segments: enough for a simple slope."""
_POINTS = 16
"""Room in a line of a filled site, and for corners and strips: enough for a section that was typed in."""
_SEGMENTS = 12
"""Room in it for the segments of boundaries between soils. Each adds two slices to every surface."""
_LAYERS = 6
"""Room in it for soils, and for bands in a strip."""
_LOADS = 2
"""Room in it for loads of each kind. Every slice pays for each, and sections seldom have more."""
_GROWTH = 4
"""From one of its sizes to the next. Few sizes mean few compilations, which cost far more than padding."""
_MAP_HEADROOM = 0.5
"""The tables of a map of heads are only looked up, so their size costs no time."""
_SMALL_MAP = 1024
"""The least size of those tables."""


def kind_of(site: Site) -> tuple[object, ...]:
    """Name what is random in a site. Sites of two kinds share no program, so they share no sizes."""
    return tuple(
        tuple(group.names for group in part.groups) for part in (*site.soils, site.actions)
    )


def _room(count: int, least: int = _POINTS) -> int:
    return size_class(count, least, _GROWTH)


def padded_line(line: Array, axis: int = 0) -> Array:
    """With its last point repeated, up to the size that it has in a filled site."""
    return pad_to(line, _room(line.shape[axis]), axis)


def _longer(line: Array | None) -> Array | None:
    return None if line is None else pad_to(line, size_class(len(line), _FEW))


def _with_idle(rows: Array, idle: Array, size: int) -> Array:
    return np.concatenate([rows, np.broadcast_to(idle, (size - len(rows), *rows.shape[1:]))])


def _under_all(section: Section) -> Array:
    """A level line that no surface reaches."""
    deep = section.base[:, 1].min() - section.height
    return np.array([[0, deep], [section.width, deep]])


def _padded_strata(strata: Strata, strips: int, bands: int) -> Strata:
    """The last strip is cut into several, and bands of no thickness are added on top."""
    parts = strips - len(strata.soils) + 1
    edges = np.append(strata.edges[:-2], np.linspace(strata.edges[-2], strata.edges[-1], parts + 1))
    across = np.linspace(strata.levels[-1, :, 0], strata.levels[-1, :, 1], parts + 1)
    levels = np.concatenate([strata.levels[:-1], np.stack([across[:-1], across[1:]], axis=-1)])
    soils = pad_to(pad_to(strata.soils, strips), bands, axis=1)
    return Strata(edges, pad_to(levels, bands + 1, axis=1), soils)


def _padded_map(heads: HeadMap, table: tuple[object, ...]) -> HeadMap:
    def longer(name: str, values: Array) -> Array:
        return pad_to(values, size_for((*table, name), len(values), _SMALL_MAP, _MAP_HEADROOM))

    of_locator = {
        name: longer(name, getattr(heads.locator, name))
        for name in ("lines", "tiers", "lefts", "starts", "stacks")
    }
    return replace(
        heads,
        locator=replace(heads.locator, **of_locator),
        ends=longer("ends", heads.ends),
        values=longer("values", heads.values),
        level=pad_to(
            heads.level, size_for((*table, "level"), len(heads.level), 200, _MAP_HEADROOM)
        ),
    )


def _padded_water(water: SoilWater, soils: int) -> SoilWater:
    return replace(
        water,
        table=_longer(water.table),
        heads=water.heads and _padded_map(water.heads, ("heads", soils, water.heads.ramp_keys)),
        lines={soil: _longer(line) for soil, line in water.lines.items()},
        before=_longer(water.before),
    )


def _padded_section(section: Section, soils: int) -> Section:
    """One soil, or level layers, keep their single band or strip, which is quicker to read."""
    strips, bands = section.strata.soils.shape
    strips = size_class(strips, _FEW) if strips > 1 else 1
    bands = bands + bands % 2 if bands > 1 else 1
    segments = size_class(len(section.interfaces), _FEW // 2) if len(section.interfaces) else 0
    return replace(
        section,
        ground=_longer(section.ground),
        base=_longer(section.base),
        strata=_padded_strata(section.strata, strips, bands),
        interfaces=_with_idle(section.interfaces, _under_all(section), segments),
        corners=_with_idle(section.corners, 0.0, size_class(len(section.corners), _FEW)),
        table=_longer(section.table),
        soil_water=section.soil_water and _padded_water(section.soil_water, soils),
    )


def padded(site: Site) -> Site:
    """Return the site with larger tables, for traced code. It gives the same forces and strengths.

    Its slices include more that are empty, and its grids more cells. Its `dimension` may be larger:
    the true site's normals come first in u, and the rest are ignored.
    """
    kind = kind_of(site)
    larger = replace(
        site,
        section=_padded_section(site.section, len(site.soils)),
        soils=tuple(padded_variables(soil, (kind, k)) for k, soil in enumerate(site.soils)),
        past_stresses={
            soil: _padded_map(stresses, ("past stress", len(site.soils), soil))
            for soil, stresses in site.past_stresses.items()
        },
    )
    if any(field.cells != (1, 1) for soil in site.soils for field in soil.fields().values()):
        return replace(larger, starts=np.cumsum([0, *site.blocks[:-1]], dtype=np.int32))
    return larger


def _filled_section(section: Section) -> Section:
    def with_room(rows: Array, idle: Array, least: int) -> Array:
        return _with_idle(rows, idle, _room(len(rows), least))

    strips, bands = section.strata.soils.shape
    return replace(
        section,
        ground=padded_line(section.ground),
        base=padded_line(section.base),
        strata=_padded_strata(section.strata, _room(strips), _room(bands, _LAYERS)),
        interfaces=with_room(section.interfaces, _under_all(section), _SEGMENTS),
        corners=with_room(section.corners, 0.0, _POINTS),
        table=padded_line(_under_all(section) if section.table is None else section.table),
        loads=with_room(section.loads, [0.0, section.width, 0.0, 0.0], _LOADS),
        line_loads=with_room(section.line_loads, [0.0, 0.0, 0.0, 0.0, 1.0, 1.0], _LOADS),
        # Every surface is deeper than a crack of negative depth, so none ends at it.
        crack=np.array([-section.height, 0.0]) if section.crack is None else section.crack,
        is_shaken=True,
    )


def filled(site: Site) -> Site:
    """Pad a site in which nothing is random, and give it water, loads, a crack and soils that are idle.

    All sections that are `is_ordinary` then share their programs.
    """
    section = _filled_section(site.section)
    spare = _room(len(site.soils), _LAYERS) - len(site.soils)
    keys = [key for source in section.force_sources for key in source.actions]
    actions = dict.fromkeys(keys, marginal_of(Constant(0.0))) | site.actions.marginals
    soils = tuple(
        Variables({name: with_any_datum(each) for name, each in soil.marginals.items()}, ())
        for soil in site.soils
    )
    return Site(
        section,
        soils + soils[:1] * spare,
        Variables(actions, ()),
        site.laws + site.laws[:1] * spare,
        padded(site).past_stresses,
    )
