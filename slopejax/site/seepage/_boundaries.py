"""Lay the user's seepage boundaries exactly on the outline of the section, and find their ponds."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.site._frame import Frame
from slopejax.site._lines import segments
from slopejax.site._water import SeepageBoundary, head_key

_NEAR = 0.003
"""A point that is given within this share of the section's height from the outline, or from a
corner, is taken to lie on it."""
TOUCHING = 1e-5
"""Points this close, in m or ft, count as the same. It is above the rounding of the mesh's nodes,
and far below the length of its edges."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """A seepage boundary in the local frame.

    Attributes:
        index: Its number in `water.boundaries`.
        law: The distribution of its head, in the user's coordinates. It is None for a seepage face.
        head: Its mean head, as a local elevation. It is -inf for a seepage face.
        pieces: The segments of the outline that it covers, shaped (pieces, 2 ends, 2).
        brim: The local level above which its water would spill past one of its ends.
    """

    index: int
    law: Distribution | None
    head: float
    pieces: Array
    brim: float = np.inf

    @property
    def shape(self) -> shapely.Geometry:
        """The pieces as a shapely geometry."""
        return shapely.multilinestrings(self.pieces)

    @property
    def lowest(self) -> float:
        """The elevation of the stretch's lowest point."""
        return float(self.pieces[..., 1].min())

    @property
    def ends(self) -> Array:
        """The points at which the stretch ends: those that belong to only one piece."""
        points, counts = np.unique(self.pieces.reshape(-1, 2), axis=0, return_counts=True)
        return points[counts == 1]

    def holds(self, points: Array) -> Array:
        """Return whether each point lies on the stretch."""
        return shapely.dwithin(self.shape, shapely.points(points), TOUCHING)

    def on(self, ground: Array) -> Array:
        """Return the pieces that are part of the ground."""
        middles = shapely.points(self.pieces.mean(axis=1))
        return self.pieces[shapely.dwithin(shapely.LineString(ground), middles, TOUCHING)]


def place_text(frame: Frame, point: Array) -> str:
    """Return a local point as text for a message, in the user's coordinates."""
    x, y = frame.world(*point)
    return f"({x:.8g}, {y:.8g})"


def place_numbers(frame: Frame, point: Array) -> dict[str, Any]:
    """Return a local point as the numbers x and y of a warning, in the user's coordinates."""
    x, y = frame.world(*point)
    return {"x": x, "y": y}


def lay_boundaries(
    boundaries: Sequence[SeepageBoundary],
    frame: Frame,
    ground: Array,
    base: Array,
    regions: Sequence[shapely.Geometry],
) -> tuple[list[Stretch], list[str]]:
    """Return a `Stretch` for each boundary, and any warnings.

    The stretch of a random head is continued up the bank, since its water may rise.
    """
    near = _NEAR * ground[:, 1].max()
    ring = np.vstack([ground, base[::-1], ground[:1]])
    outline = segments(ring)[np.any(ring[1:] != ring[:-1], axis=1)]
    lines = [frame.points(boundary.along) for boundary in boundaries]
    contacts = _contacts(regions, ring)
    for point in np.vstack(lines):
        outline = _cut_at(outline, point, near, contacts)
    stretches = []
    for index, (boundary, line) in enumerate(zip(boundaries, lines, strict=True)):
        distribution = None if boundary.head is None else as_distribution("head", boundary.head)
        head = -np.inf if distribution is None else round(distribution.mean - frame.y0, 7)
        stretches.append(
            Stretch(index, distribution, head, _pieces(index, line, outline, near, frame))
        )
    _check_apart(stretches, frame)
    if all(stretch.head < stretch.lowest for stretch in stretches):
        raise InputError(
            "water.boundaries",
            "every head lies below the whole of its `along`, so no water enters; a head is an "
            "elevation, not a depth or a pressure",
        )
    warnings: list[str] = [
        Caution(
            "head-jump",
            f"The head jumps by {jump:.3g} at {place_text(frame, end)}, where "
            f"water.boundaries.{first} and {second} meet, so the flow depends on the mesh. Leave a "
            "sealed stretch between them.",
            key=f"water.boundaries.{first}",
            jump=jump,
            **place_numbers(frame, end),
        )
        for first, second, end, jump in _jumps(stretches, near)
    ]
    on_ground = Stretch(-1, None, -np.inf, outline).on(ground)
    last_segment = np.flatnonzero((on_ground[:, 1] == ground[-1]).all(axis=1))[0]
    ground_path = on_ground[: last_segment + 1]
    for index in range(len(stretches)):
        for path in (ground_path, ground_path[::-1, ::-1]):
            warnings += _meet_banks(stretches, index, path, near, frame)
    return stretches, warnings


def _contacts(regions: Sequence[shapely.Geometry], ring: Array) -> Array:
    """Return the points of the outline at which one soil gives way to another."""
    corners = [np.unique(shapely.get_coordinates(region), axis=0) for region in regions]
    points = np.vstack(corners)
    soils = np.repeat(np.arange(len(corners)), list(map(len, corners)))
    pairs = scipy.spatial.KDTree(points).query_pairs(TOUCHING, output_type="ndarray")
    shared = points[pairs[soils[pairs[:, 0]] != soils[pairs[:, 1]], 0]]
    return shared[shapely.dwithin(shapely.LineString(ring), shapely.points(shared), TOUCHING)]


def _cut_at(outline: Array, point: Array, near: float, contacts: Array) -> Array:
    """Return the outline with a new vertex at its closest place to the point, unless a vertex is near.

    A vertex on the far side of a thin wall does not count, whether the wall stands above the ground
    or shows only as two `contacts` in it.
    """
    start = outline[:, 0]
    run = outline[:, 1] - outline[:, 0]
    share = np.clip(((point - start) * run).sum(axis=1) / (run**2).sum(axis=1), 0, 1)
    feet = start + share[:, None] * run
    distance = np.hypot(*(feet - point).T)
    is_cut = distance <= min(near, distance.min() + TOUCHING)
    vertex = start[np.hypot(*(start - point).T).argmin()]
    if np.hypot(*(vertex - point)) <= near and (outline[is_cut] == vertex).all(axis=2).any():
        link = shapely.LineString([feet[distance.argmin()], vertex])
        passed = contacts[shapely.distance(link, shapely.points(contacts)) <= TOUCHING]
        if not len(passed) or np.ptp(passed, axis=0).max() <= TOUCHING:
            return outline
    is_cut &= np.linalg.norm(outline - feet[:, None], axis=2).min(axis=1) > TOUCHING
    vertices = np.insert(start, np.flatnonzero(is_cut) + 1, feet[is_cut], axis=0)
    return segments(np.vstack([vertices, vertices[:1]]))


def _pieces(index: int, line: Array, outline: Array, near: float, frame: Frame) -> Array:
    """Return the segments of the outline that the line follows. Raise an InputError if it strays."""
    key = f"water.boundaries.{index}.along"
    vertices = outline[:, 0]
    distances = np.linalg.norm(line[:, None] - vertices, axis=-1)
    snapped = np.where(
        distances.min(axis=1)[:, None] <= 2 * near, vertices[distances.argmin(1)], line
    )
    is_followed = np.zeros(len(outline), bool)
    path = shapely.LineString(snapped)
    middles = shapely.points(outline.mean(axis=1))
    if path.length > 0:
        distance_along = shapely.line_locate_point(path, shapely.points(outline))
        length = np.linalg.norm(outline[:, 1] - outline[:, 0], axis=1)
        is_followed = shapely.dwithin(path, shapely.points(outline), near).all(axis=1)
        is_followed &= shapely.dwithin(path, middles, near) & (
            np.ptp(distance_along, axis=1) > length / 2
        )
    if is_followed.any():
        is_followed[is_followed] = ~_is_far_face(outline[is_followed], path)
    check_points = shapely.get_coordinates(shapely.LineString(line).segmentize(10 * near))
    followed = shapely.multilinestrings(outline[is_followed] if is_followed.any() else outline)
    gaps = shapely.distance(followed, shapely.points(check_points))
    if gaps.max() > 2 * near:
        gaps = shapely.distance(shapely.multilinestrings(outline), shapely.points(check_points))
        raise InputError(
            key,
            f"at {place_text(frame, check_points[gaps.argmax()])} it is {gaps.max():.3g} from the "
            "outline; it must follow the ground, the base or an end, with a point at each bend",
        )
    if not is_followed.any():
        raise InputError(key, "it is too short, or does not follow the outline")
    return outline[is_followed]


def _is_far_face(pieces: Array, path: shapely.LineString) -> Array:
    """Return whether each piece lies behind another that faces the other way, as across a thin wall."""
    lines = shapely.linestrings(pieces)
    distance_along = shapely.line_locate_point(path, shapely.points(pieces.mean(axis=1)))
    feet = shapely.line_interpolate_point(path, distance_along)
    nearest = shapely.STRtree(lines).nearest(feet)
    runs = pieces[:, 1] - pieces[:, 0]
    is_behind = shapely.distance(lines, feet) > shapely.distance(lines[nearest], feet) + TOUCHING
    return is_behind & ((runs * runs[nearest]).sum(axis=1) < 0)


def _check_apart(stretches: list[Stretch], frame: Frame) -> None:
    """Raise an InputError if two boundaries overlap."""
    for first, second in combinations(stretches, 2):
        middles = second.pieces.mean(axis=1)
        if len(shared := middles[first.holds(middles)]):
            raise InputError(
                f"water.boundaries.{second.index}.along",
                f"it overlaps water.boundaries.{first.index} at {place_text(frame, shared[0])}; "
                "they may meet only at their ends",
            )


def _jumps(stretches: Sequence[Stretch], near: float) -> Iterator[tuple[int, int, Array, float]]:
    """Yield the numbers of two boundaries that meet with different heads, the place and the difference."""
    for first, second in combinations(stretches, 2):
        for end in second.ends[first.holds(second.ends)]:
            if (jump := abs(max(first.head, end[1]) - max(second.head, end[1]))) > near:
                yield first.index, second.index, end, jump


def is_at_a_jump(stretches: Sequence[Stretch], points: Array, ground: Array) -> Array:
    """Return whether the head jumps at each point. The flow there is infinite, so no mesh resolves it."""
    places = [end for _, _, end, _ in _jumps(stretches, _NEAR * ground[:, 1].max())]
    distances = scipy.spatial.distance.cdist(points, np.reshape(places, (-1, 2)))
    return (distances < TOUCHING).any(axis=1)


def _meet_banks(
    stretches: list[Stretch], index: int, path: Array, near: float, frame: Frame
) -> Iterator[str]:
    """Check each place at which a boundary with a head ends along the ground's segments `path`.

    Water that stands above such an end is an error on rising ground, and otherwise gets a warning.
    If no water stands there and the head is random, its entry in `stretches` is replaced by one
    that goes on up the bank and has a `brim`.
    """
    if stretches[index].law is None:
        return
    middles = path.mean(axis=1)
    rises = path[:, 1, 1] - path[:, 0, 1]
    is_on_stretch = np.array([other.holds(middles) for other in stretches])
    has_head: Array = is_on_stretch[[other.law is not None for other in stretches]].any(axis=0)
    for first in np.flatnonzero(is_on_stretch[index, :-1] & ~has_head[1:]) + 1:
        stretch = stretches[index]
        end = path[first, 0]
        depth = stretch.head - end[1]
        is_bank = max(rises[first - 1], rises[first]) > 0
        if depth > near and is_bank:
            raise InputError(
                head_key(index),
                f"it stands {depth:.3g} above the end of its `along` at {place_text(frame, end)}, "
                "on rising ground; continue `along` to the water's edge, or lower the head",
            )
        if depth > near:
            yield Caution(
                "pond-cut-off",
                f"The water of water.boundaries.{index} is {depth:.3g} deep at the end of its "
                f"`along`, {place_text(frame, end)}. It ponds no further, as if a wall stood there.",
                key=f"water.boundaries.{index}.along",
                depth=depth,
                **place_numbers(frame, end),
            )
        elif is_random(stretch.law):
            stops = is_on_stretch[:, first:].any(axis=0) | (rises[first:] < 0)
            beyond = path[first : first + np.append(stops, True).argmax()]
            heights = np.append(end[1], beyond[:, 1, 1])
            pieces = np.concatenate([stretch.pieces, beyond[: heights.argmax()]])
            brim = min(stretch.brim, max(heights.max(), stretch.head))
            stretches[index] = replace(stretch, pieces=pieces, brim=brim)


def ponds(
    stretches: Sequence[Stretch], ground: Array, moving: Collection[int] = ()
) -> tuple[Array | None, dict[str, tuple[float, float, float]]]:
    """Return the polyline of standing water at mean heads, and the range of each random head's pond.

    The polyline lies underground wherever no water stands, and is None if there is no pond. Each
    range is (first x, last x, mean head), by the key of the head. The boundaries whose numbers are in
    `moving` count as random.
    """
    spans = []
    ranges = {}
    for stretch in stretches:
        bed = stretch.on(ground)
        if stretch.law is None or not len(bed):
            continue
        can_move = is_random(stretch.law) or stretch.index in moving
        if can_move:
            span = float(bed[..., 0].min()), float(bed[..., 0].max())
            ranges[head_key(stretch.index)] = (*span, float(stretch.law.mean))
        if can_move or stretch.head > bed[..., 1].min():
            spans += [(*np.sort(piece[:, 0]), stretch.head) for piece in bed]
    if not spans:
        return None, {}
    left, right, heads = np.array(spans).T
    x = np.unique([0, *left, *right, ground[-1, 0]])
    is_under = (left <= x[:-1, None]) & (x[1:, None] <= right)
    levels = np.where(is_under, heads, -np.inf).max(axis=1)
    levels = np.where(is_under.any(axis=1), levels, -ground[:, 1].max())
    steps = np.column_stack([np.repeat(x, 2)[1:-1], np.repeat(levels, 2)])
    is_inner = np.repeat(np.diff(levels) == 0, 2)
    return steps[~np.concatenate([[False], is_inner, [False]])], ranges
