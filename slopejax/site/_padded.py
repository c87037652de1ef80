"""A site in which nothing is random, padded so that all ordinary sections share their compiled code.

Compiled code depends on the shapes of its arrays and on which parts are present. So each count is
raised to one of a few sizes, and each absent part is replaced by one that does nothing.
"""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.fields._distributions import Constant
from slopejax.fields._variables import Variables, marginal_of, with_any_datum
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._strata import Strata

_POINTS = 16
"""Room in a line, and for corners and strips: enough for a section that was typed in."""
_SEGMENTS = 12
"""Room for the segments of boundaries between soils. Each adds two slices to every surface."""
_LAYERS = 6
"""Room for soils, and for bands in a strip."""
_LOADS = 2
"""Room for loads of each kind. Every slice pays for each, and sections seldom have more."""
_GROWTH = 4
"""From one size to the next. Few sizes mean few compilations, and padding costs far less than one."""


def room_for(count: int, least: int = _POINTS) -> int:
    return least if count <= least else room_for(count, _GROWTH * least)


def padded_line(line: Array, axis: int = 0) -> Array:
    """With its last point repeated."""
    return pad_to(line, room_for(line.shape[axis]), axis)


def _filled(rows: Array, idle: Array, least: int = _POINTS) -> Array:
    idle_rows = np.broadcast_to(idle, (room_for(len(rows), least) - len(rows), *rows.shape[1:]))
    return np.concatenate([rows, idle_rows])


def _padded_strata(strata: Strata) -> Strata:
    """The last strip is cut into several, and bands of no thickness are added on top."""
    parts = room_for(len(strata.soils)) - len(strata.soils) + 1
    edges = np.append(strata.edges[:-2], np.linspace(strata.edges[-2], strata.edges[-1], parts + 1))
    across = np.linspace(strata.levels[-1, :, 0], strata.levels[-1, :, 1], parts + 1)
    levels = np.concatenate([strata.levels[:-1], np.stack([across[:-1], across[1:]], axis=-1)])
    bands = room_for(strata.soils.shape[1], _LAYERS)
    soils = pad_to(pad_to(strata.soils, len(levels)), bands, axis=1)
    return Strata(edges, pad_to(levels, bands + 1, axis=1), soils)


def _padded_section(section: Section) -> Section:
    deep = section.base[:, 1].min() - section.height
    under_all = np.array([[0, deep], [section.width, deep]])
    return replace(
        section,
        ground=padded_line(section.ground),
        base=padded_line(section.base),
        strata=_padded_strata(section.strata),
        interfaces=_filled(section.interfaces, under_all, _SEGMENTS),
        corners=_filled(section.corners, 0.0),
        table=padded_line(under_all if section.table is None else section.table),
        loads=_filled(section.loads, [0.0, section.width, 0.0, 0.0], _LOADS),
        line_loads=_filled(section.line_loads, [0.0, 0.0, 0.0, 0.0, 1.0, 1.0], _LOADS),
        # Every surface is deeper than a crack of negative depth, so none ends at it.
        crack=np.array([-section.height, 0.0]) if section.crack is None else section.crack,
        is_shaken=True,
    )


def padded(site: Site) -> Site:
    """It gives the same forces and strengths. Its slices include more that are empty."""
    section, spare = (
        _padded_section(site.section),
        room_for(len(site.soils), _LAYERS) - len(site.soils),
    )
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
        site.past_stresses,
    )
