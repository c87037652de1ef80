"""Straight-sided surfaces along bedding and behind supports, where valleys of F are too narrow for arcs.

A wedge has four points: its toe, two knees and its crest. A knee may coincide with an end, or with
the other knee. A batch of wedges is shaped (wedges, 4, 2).
"""

import numpy as np

from slopejax._arrays import Array
from slopejax.site._lines import segments
from slopejax.site._section import Section

_BACK_SCARP = (35.0, 75.0)
"""The range of the back scarp's angle, in degrees. It spans the active wedges of any soil, within
the steepest entry that a search admits.
"""
_BREAK_OUT = (-35.0, 10.0)
"""The range of the angle at the toe, in degrees rising toward the crest. It runs from a passive
wedge in front of the toe to a base that daylights in the face.
"""
_BEHIND = 0.05
"""A knee lies up to this share of a support's length behind its tip, as a search's shapes round corners."""
_WITHIN = 0.95
"""The share of a bedding's tolerance that is used, which leaves the rest for a shape's least bends."""


@np.errstate(all="ignore")
def _distance_to(line: Array, start: Array, direction: Array) -> Array:
    """Return the distance along each ray to where it first hits a polyline, or inf if it does not.

    A hit at the ray's start does not count.
    """
    first, last = segments(line).swapaxes(0, 1)[:, None]
    step = last - first
    offset = first - start[:, None]
    ray = direction[:, None]

    def cross(a: Array, b: Array) -> Array:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]

    distance, share = (cross(offset, other) / cross(ray, step) for other in (step, ray))
    hits = (distance > 1e-6 * line[-1, 0]) & (share >= 0) & (share <= 1)
    return np.where(hits, distance, np.inf).min(axis=1)


def _heading(side: Array, degrees: Array) -> Array:
    """Return unit vectors that rise at these angles toward +x where `side` is 1, and otherwise
    toward -x.
    """
    return np.stack([side * np.cos(np.radians(degrees)), np.sin(np.radians(degrees))], axis=1)


@np.errstate(all="ignore")
def _onto_ground(section: Section, knees: Array, direction: Array, is_on_ground: Array) -> Array:
    """Return where a ray from each knee reaches the ground, or the knee itself if it `is_on_ground`."""
    distance = np.where(is_on_ground, 0, _distance_to(section.ground, knees, direction))
    return knees + distance[:, None] * direction


@np.errstate(all="ignore")
def along_bedding(
    section: Section, starts: Array, random: np.random.Generator, whole: bool
) -> Array:
    """Draw a wedge from each of the `starts` on the ground, whose middle part follows a bedding plane.

    If `whole` is true, only planes that run from the ground to the ground are returned. A wedge
    that does not reach the ground has coordinates that are not finite.
    """
    assert section.bedding is not None
    count = len(starts)
    dip, tolerance = random.choice(section.bedding, count).T
    degrees = dip + tolerance * _WITHIN * random.uniform(-1, 1, count)
    inward = _heading(np.ones(count), degrees) * random.choice([-1, 1], (count, 1))
    through = _distance_to(section.ground, starts, inward)
    length = np.minimum(
        np.minimum(through, _distance_to(section.base, starts, inward)), section.width
    )
    shares = np.sort(random.random((count, 2)), axis=1)
    shares = np.where((random.random((count, 2)) < 0.5) | whole, [0.0, 1.0], shares)
    knees = starts[:, None] + (shares * length[:, None])[..., None] * inward[:, None]
    on_ground = np.column_stack([shares[:, 0] == 0, (shares[:, 1] == 1) & (length == through)])
    # The start is the toe, or else the crest.
    is_turned = random.random(count) < 0.5
    knees[is_turned] = knees[is_turned, ::-1]
    on_ground[is_turned] = on_ground[is_turned, ::-1]
    side = np.sign(knees[:, 1, 0] - knees[:, 0, 0])
    outward = -_heading(side, random.uniform(*_BREAK_OUT, count))
    upward = _heading(side, random.uniform(*_BACK_SCARP, count))
    toe = _onto_ground(section, knees[:, 0], outward, on_ground[:, 0])
    crest = _onto_ground(section, knees[:, 1], upward, on_ground[:, 1])
    wedges = np.concatenate([toe[:, None], knees, crest[:, None]], axis=1)
    return wedges[on_ground.all(axis=1)] if whole else wedges


def behind_supports(section: Section, toes: Array, random: np.random.Generator) -> Array:
    """Draw a wedge from each of the `toes` that heads for a point just behind a support's tip.

    The wedge turns up to the ground at that point, or somewhere on the way to it.
    """
    assert section.supports is not None
    count = len(toes)
    heads, tips = random.choice(section.supports.ends, count).swapaxes(0, 1)
    behind = tips + random.uniform(0, _BEHIND, (count, 1)) * (tips - heads)
    knees = toes + np.minimum(random.uniform(0, 2, (count, 1)), 1) * (behind - toes)
    upward = _heading(np.sign(behind - toes)[:, 0], random.uniform(*_BACK_SCARP, count))
    crest = _onto_ground(section, knees, upward, np.zeros(count, bool))
    return np.stack([toes, knees, knees, crest], axis=1)


def valid_wedges(wedges: Array) -> Array:
    """Return the wedges that reach the ground at both ends and do not double back."""
    wedges = wedges[np.isfinite(wedges).all(axis=(1, 2))]
    span = wedges[:, -1:, 0] - wedges[:, :1, 0]
    return wedges[(np.diff(wedges[..., 0]) * span >= 0).all(axis=1) & (span[:, 0] != 0)]
