"""Find where a slip surface crosses each support, and in which direction the support then pulls."""

import math

import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.physics._supports import Crossings
from slopejax.site._support_lines import SupportLines

_BEYOND_THE_TOE = 1e-6
"""A surface is extended past its toe by this share of its span, so that it crosses a support on
which it ends.
"""
_ON_THE_LINE = 1e-8
"""A point within this share of the span from a support counts as lying above it. So a surface that
slides along a sheet does not cross the sheet.
"""
_LOCKED_IN = math.tan(math.radians(5))
"""The tangent of the angle by which an anchor may pass a right angle to the surface and stay taut.

An anchor is stretched when it is installed. Up to 5 degrees past a right angle, sliding shortens it
by less than a tenth of the slip.
"""


def crossings_of(
    supports: SupportLines,
    direction: Array,
    edges: Array,
    level: Array,
    crack_top: Array,
    filled: Array,
) -> Crossings:
    """Return where one surface crosses each support line, and what a unit force there does to a slice.

    The surface passes through x = direction * `edges` at the elevations `level`, and then runs up
    any crack to `crack_top`. `filled` marks the slices that have width.

    The work is done in the sliding frame, whose x runs toward the crest. A line holds the mass
    where it leaves the mass toward the crest, provided that sliding stretches it there. At the toe
    side of a mass, or at more than a right angle to the surface, sliding would shorten the line, so
    it takes no force. At a crack, the mass moves along the base of its last slice.
    """
    span = edges[-1] - edges[0]
    numbers = jnp.arange(len(filled), dtype=jnp.int32)
    x = jnp.append(jnp.where(edges <= edges[0], edges - _BEYOND_THE_TOE * span, edges), edges[-1])
    y = jnp.append(level, crack_top)
    ends = jnp.asarray(supports.ends)
    head_x = direction * ends[:, 0, 0]
    head_y = ends[:, 0, 1]
    run = direction * ends[:, 1, 0] - head_x
    rise = ends[:, 1, 1] - head_y
    length = jnp.hypot(run, rise)
    # Each line pulls along itself toward the crest, or downward if it is vertical.
    sense = jnp.where((run > 0) | ((run == 0) & (rise < 0)), 1, -1).astype(x.dtype)
    pull_x = sense * run / length
    pull_y = sense * rise / length
    # This is the height of each point of the surface over each line, measured square to the line.
    above = pull_x[:, None] * (y[None] - head_y[:, None]) - pull_y[:, None] * (
        x[None] - head_x[:, None]
    )
    above = above + _ON_THE_LINE * span
    rises_through = (above[:, :-1] <= 0) & (above[:, 1:] > 0)
    falls_through = (above[:, :-1] > 0) & (above[:, 1:] <= 0)
    # A pile resists in shear, whichever way it leans.
    crosses = rises_through | (falls_through & jnp.asarray(supports.is_pile)[:, None])
    share = above[:, :-1] / jnp.where(crosses, above[:, :-1] - above[:, 1:], 1)
    at_x, at_y = (a[None, :-1] + share * jnp.diff(a)[None] for a in (x, y))
    along = (at_x - head_x[:, None]) * run[:, None] + (at_y - head_y[:, None]) * rise[:, None]
    along = along / length[:, None] ** 2
    crosses &= (along >= 0) & (along <= 1) & filled.any()

    pieces = jnp.arange(crosses.shape[1], dtype=jnp.int32)
    piece = jnp.where(crosses, pieces[None], 0).max(axis=1)
    is_crossed = crosses.any(axis=1)
    at_x, at_y, along = (
        jnp.take_along_axis(a, piece[:, None], axis=1)[:, 0] for a in (at_x, at_y, along)
    )
    # The crack, and any slice without width, pass their force to the nearest slice that has some.
    distance = jnp.where(filled[None], jnp.abs(numbers[None] - piece[:, None]), len(filled) + 1)
    on_slice = distance.argmin(axis=1).astype(jnp.int32)
    base_run = edges[on_slice + 1] - edges[on_slice]
    base_rise = level[on_slice + 1] - level[on_slice]
    along_base = pull_x * base_run + pull_y * base_rise
    across_base = pull_x * base_rise - pull_y * base_run
    is_taut = along_base > jnp.where(supports.is_anchor, -_LOCKED_IN * across_base, 0)
    is_crossed &= is_taut | supports.is_pile
    offset = at_x - (edges[on_slice] + edges[on_slice + 1]) / 2
    height = at_y - (level[on_slice] + level[on_slice + 1]) / 2
    down = jnp.where(is_crossed & ~supports.is_pile, -pull_y, 0)
    outward = jnp.where(is_crossed, jnp.where(supports.is_pile, -1, -pull_x), 0)
    place = jnp.clip((along - supports.free) / (1 - supports.free), 0, 1) * supports.parts
    node = jnp.minimum(place.astype(jnp.int32), supports.parts - 1)
    lines = jnp.arange(len(length), dtype=jnp.int32)
    return Crossings(
        line=lines,
        slice=on_slice,
        node=lines * (supports.parts + 1) + node,
        share=place - node.astype(place.dtype),
        vertical=down,
        horizontal=outward,
        moment=down * offset - outward * height,
        is_passive=jnp.asarray(supports.is_passive),
        x=direction * at_x,
        y=at_y,
    )
