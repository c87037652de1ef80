"""Leave out what is on a sheet besides the section: by its layer's name, or by its shape."""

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
"""CAD draws frames and grids true to this share of the drawing's size."""
_FEWEST_RULED = 3
"""So many level lines at equal steps, the highest above all else, are a grid and not strata."""
_FEWEST_ON_AN_ARC = 9
"""Points. Any three lie on a circle, and a DXF arc is read as at least this many."""
_ROUND = 1e-3
"""Of its radius: how far the points of a drawn arc may lie from a true one."""

Piece = tuple[str, Array]


def _is_square(points: Array, tolerance: float) -> bool:
    """Whether it runs only along the axes."""
    return bool((np.abs(np.diff(points, axis=0)).min(axis=1) <= tolerance).all())


def _frame(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """The pieces that box in all the rest, with those joined to them, as a title block is."""
    lines = [shapely.LineString(points) for _, points in pieces]
    edge = shapely.box(*shapely.total_bounds(lines)).boundary
    square = [
        k
        for k, (layer, points) in enumerate(pieces)
        if _is_square(points, tolerance) and not roles.is_wanted(layer)
    ]
    found = [k for k in square if edge.buffer(tolerance).covers(lines[k])]
    if not found or not shapely.union_all([lines[k] for k in found]).buffer(2 * tolerance).covers(
        edge
    ):
        return []
    layers = {pieces[k][0] for k in found}
    others = set(range(len(pieces))) - set(found)
    sloping = others - set(square)
    has_ground = any(roles(pieces[k][0]) in {("ground", STATED), ("ground", SURE)} for k in others)
    is_clear = bool(sloping) and all(edge.distance(lines[k]) > tolerance for k in sloping)
    if not (has_ground or is_clear):
        return []
    joined = found
    while is_clear and joined:
        so_far = shapely.MultiLineString([lines[k] for k in joined])
        loose = (k for k in set(square) - set(found) if pieces[k][0] in layers)
        joined = [k for k in loose if so_far.distance(lines[k]) <= tolerance]
        found = found + joined
    return found


def _grid(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """Upright lines that stand alone, and level ones that are evenly ruled to above the section."""
    sizes = np.array([np.ptp(points, axis=0) for _, points in pieces])
    is_upright, is_level = (sizes <= tolerance).T
    summit = max(
        (p[:, 1].max() for k, (_, p) in enumerate(pieces) if not is_upright[k] | is_level[k]),
        default=np.inf,
    )
    found = []
    for layer in dict(pieces):
        if roles(layer).role != "soil" or roles.is_wanted(layer):
            continue
        own = [k for k, (name, _) in enumerate(pieces) if name == layer]
        widest = sizes[own, 0][is_level[own]].max(initial=0)
        ruled = [k for k in own if is_level[k] and sizes[k, 0] >= widest - tolerance]
        levels = np.unique([pieces[k][1][0, 1] for k in ruled])
        if len(levels) >= _FEWEST_RULED and np.ptp(steps := np.diff(levels)) <= 10 * tolerance:
            crossed = sum(is_upright[own]) >= _FEWEST_RULED
            if crossed or levels[-1] + steps[0] > summit:
                found += ruled + [k for k in own if is_upright[k]]
    return found


def _is_arc(points: Array) -> bool:
    if len(points) < _FEWEST_ON_AN_ARC:
        return False
    centred = points - points.mean(axis=0)
    terms = np.column_stack([2 * centred, np.ones(len(points))])
    centre = np.linalg.lstsq(terms, (centred**2).sum(axis=1))[0][:2]
    radii = np.hypot(*(centred - centre).T)
    return bool(np.ptp(radii) < _ROUND * min(radii.mean(), np.ptp(points, axis=0).max()))


def _trial_circles(pieces: list[Piece], roles: LayerRoles, tolerance: float) -> list[int]:
    """Circles and arcs that dip under the other lines, and come out above them on both sides."""
    arcs = [
        k
        for k, (layer, points) in enumerate(pieces)
        if roles(layer) == ("soil", VAGUE) and not names_a_soil(layer) and _is_arc(points)
    ]
    if not arcs:
        return []
    section = shapely.MultiLineString(
        [p for k, (layer, p) in enumerate(pieces) if k not in arcs and roles(layer).role != "water"]
    )
    sky = max(points[:, 1].max() for _, points in pieces) + 1

    def is_buried(point: Array, cover: float) -> bool:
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
        if not any(is_buried(end, cover) for end in ends) and any(
            is_buried(point, cover) for point in points
        ):
            circles.append(k)
    return circles


def without_draughting(
    drawing: Drawing, roles: LayerRoles, account: Account
) -> dict[str, list[Array]]:
    pieces = []
    for layer, own in drawing.layers.items():
        role, certainty = roles(layer)
        if role != "ignore":
            pieces += [(layer, points) for points in own]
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
            if not size or not (found := set(find(pieces, roles, _EXACT * size))):
                break
            layers = sorted({pieces[k][0] for k in found})
            account.warn(
                f"Lines on {quoted(layers)} were left out as a {kind}. If they are part of the "
                f"section, give {option(layers[0], 'soil')}."
            )
            pieces = [piece for k, piece in enumerate(pieces) if k not in found]
    kept: dict[str, list[Array]] = {}
    for layer, points in pieces:
        kept.setdefault(layer, []).append(points)
    return kept
