"""Leave out what a drawing shows besides the section.

Layers such as text and dimensions are recognised by their names. Frames, grids and trial slip
circles are recognised by their shapes.
"""

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax.files._account import Account, quoted
from slopejax.files.drawings._drawing import Drawing
from slopejax.files.drawings._layer_names import (
    STATED,
    SURE,
    VAGUE,
    LayerRoles,
    names_a_soil,
    names_an_action,
    option,
)

_EXACT = 1e-6
"""CAD programs draw frames and grids true to within this share of the drawing's size."""
_FEWEST_RULED = 3
"""This many evenly spaced level lines, the highest above all else, are a grid and not strata."""
_FEWEST_ON_AN_ARC = 9
"""A line needs this many points to count as an arc.

Any three points lie on a circle, and a DXF arc is read as at least this many.
"""
_ROUND = 1e-3
"""The points of a drawn arc may lie off a true one by this share of its radius."""

Piece = tuple[str, Array]
"""The name of a layer, and the points of one piece of line on it."""


def _follows_axes(points: Array, tolerance: float) -> bool:
    """Return whether every segment of a line is horizontal or vertical."""
    return bool((np.abs(np.diff(points, axis=0)).min(axis=1) <= tolerance).all())


def _frame(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """Return the indices of the pieces that form a frame around all the rest.

    A box counts as a frame if another piece is named as the ground, or if there are sloping lines
    and none touches the box. In the second case, pieces joined to the frame, such as a title block,
    are included.
    """
    lines = [shapely.LineString(points) for _, points in pieces]
    edge = shapely.box(*shapely.total_bounds(lines)).boundary
    along_axes = [
        k
        for k, (layer, points) in enumerate(pieces)
        if _follows_axes(points, tolerance) and not roles.is_wanted(layer)
    ]
    frame = [k for k in along_axes if edge.buffer(tolerance).covers(lines[k])]
    if not frame:
        return []
    border = shapely.union_all([lines[k] for k in frame])
    if not border.buffer(2 * tolerance).covers(edge):
        return []
    layers = {pieces[k][0] for k in frame}
    others = set(range(len(pieces))) - set(frame)
    sloping = others - set(along_axes)
    has_ground = any(roles(pieces[k][0]) in {("ground", STATED), ("ground", SURE)} for k in others)
    is_clear = bool(sloping) and all(edge.distance(lines[k]) > tolerance for k in sloping)
    if not (has_ground or is_clear):
        return []
    joined = frame
    while is_clear and joined:
        last_joined = shapely.MultiLineString([lines[k] for k in joined])
        loose = (k for k in set(along_axes) - set(frame) if pieces[k][0] in layers)
        joined = [k for k in loose if last_joined.distance(lines[k]) <= tolerance]
        frame = frame + joined
    return frame


def _grid(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """Return the indices of the pieces that form a grid.

    A grid is a layer's evenly spaced level lines, together with its vertical ones. The level lines
    must reach about to the top of the section, unless the layer has several vertical lines too.
    """
    sizes = np.array([np.ptp(points, axis=0) for _, points in pieces])
    is_upright, is_level = (sizes <= tolerance).T
    summit = max(
        (
            points[:, 1].max()
            for k, (_, points) in enumerate(pieces)
            if not is_upright[k] | is_level[k]
        ),
        default=np.inf,
    )
    grid = []
    for layer in dict(pieces):
        if roles(layer).role != "soil" or roles.is_wanted(layer):
            continue
        on_layer = [k for k, (name, _) in enumerate(pieces) if name == layer]
        widest = sizes[on_layer, 0][is_level[on_layer]].max(initial=0)
        ruled = [k for k in on_layer if is_level[k] and sizes[k, 0] >= widest - tolerance]
        levels = np.unique([pieces[k][1][0, 1] for k in ruled])
        if len(levels) >= _FEWEST_RULED and np.ptp(steps := np.diff(levels)) <= 10 * tolerance:
            crossed = sum(is_upright[on_layer]) >= _FEWEST_RULED
            if crossed or levels[-1] + steps[0] > summit:
                grid += ruled + [k for k in on_layer if is_upright[k]]
    return grid


def _is_arc(points: Array) -> bool:
    """Return whether the points lie on a circle, which is fitted by least squares."""
    if len(points) < _FEWEST_ON_AN_ARC:
        return False
    centred = points - points.mean(axis=0)
    terms = np.column_stack([2 * centred, np.ones(len(points))])
    centre = np.linalg.lstsq(terms, (centred**2).sum(axis=1))[0][:2]
    radii = np.hypot(*(centred - centre).T)
    return bool(np.ptp(radii) < _ROUND * min(radii.mean(), np.ptp(points, axis=0).max()))


def _trial_circles(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """Return the indices of the pieces that are trial slip circles.

    These are circles and arcs that dip under the other lines, and come out above them on both
    sides.
    """
    arcs = [
        k
        for k, (layer, points) in enumerate(pieces)
        if roles(layer) == ("soil", VAGUE) and not names_a_soil(layer) and _is_arc(points)
    ]
    if not arcs:
        return []
    section = shapely.MultiLineString(
        [
            points
            for k, (layer, points) in enumerate(pieces)
            if k not in arcs and roles(layer).role != "water"
        ]
    )
    sky = max(points[:, 1].max() for _, points in pieces) + 1

    def is_buried(point: Array, cover: float) -> bool:
        """Return whether a line of the section passes at least `cover` above the point."""
        x, y = point
        return y + cover < sky and section.intersects(
            shapely.LineString([(x, y + cover), (x, sky)])
        )

    circles = []
    for k in arcs:
        points = pieces[k][1]
        cover = 10 * _ROUND * np.ptp(points[:, 0])
        is_closed = np.allclose(points[0], points[-1], rtol=0, atol=tolerance)
        ends = points[[points[:, 1].argmax()]] if is_closed else points[[0, -1]]
        ends_are_clear = not any(is_buried(end, cover) for end in ends)
        if ends_are_clear and any(is_buried(point, cover) for point in points):
            circles.append(k)
    return circles


def without_draughting(
    drawing: Drawing, roles: LayerRoles, account: Account
) -> dict[str, list[Array]]:
    """Return the pieces of line that belong to the section, by layer. `account` is told of the rest."""
    pieces = []
    for layer, layer_pieces in drawing.layers.items():
        role, certainty = roles(layer)
        if role != "ignore":
            pieces += [(layer, points) for points in layer_pieces]
        else:
            if certainty != STATED and names_an_action(layer):
                account.warn(
                    f"{layer!r} is named as a load or a support, and was left out; add that to the "
                    f"problem file. If it is a soil, give {option(layer, 'soil')}."
                )
            account.say(
                "Left out", f"{layer!r}, {'as told' if certainty == STATED else 'by its name'}"
            )
    for kind, find in (("frame", _frame), ("grid", _grid), ("trial circle", _trial_circles)):
        while pieces:
            size = np.ptp(np.concatenate([points for _, points in pieces]), axis=0).max()
            if not size or not (indices := set(find(pieces, roles, _EXACT * size))):
                break
            layers = sorted({pieces[k][0] for k in indices})
            account.warn(
                f"Lines on {quoted(layers)} were left out as a {kind}. If they are part of the "
                f"section, give {option(layers[0], 'soil')}."
            )
            pieces = [piece for k, piece in enumerate(pieces) if k not in indices]
    section_layers: dict[str, list[Array]] = {}
    for layer, points in pieces:
        section_layers.setdefault(layer, []).append(points)
    return section_layers
