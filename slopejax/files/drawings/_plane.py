"""Project the three-dimensional lines of a drawing onto the plane of its section.

That is usually the plane of x and y, but it may be any vertical plane.
"""

import numpy as np

from slopejax._arrays import Array
from slopejax.files._account import Account, quoted
from slopejax.files.drawings._layer_names import LayerRoles

Line = tuple[str, Array]
"""The name of a layer, and the points of one line on it."""

_FLAT = 1e-6
"""A line whose z varies by less than this share of its size is level."""
_IN_PLANE = 0.01
"""A surveyed line may wander from its plane by this share of the section's width."""
_ALONG_AN_AXIS = 1e-4
"""A plane whose angle to the x or y axis has a smaller sine takes that coordinate as its distance."""


def _rises(points: Array) -> bool:
    """Return whether z varies along a line."""
    return bool(np.ptp(points[:, 2]) > _FLAT * np.ptp(points, axis=0).max())


def _vertical_plane(lines: list[Line]) -> tuple[Array, Array]:
    """Return a point and a unit direction in plan, fitted to the line that reaches farthest in plan."""
    plan = max((points[:, :2] for _, points in lines), key=lambda xy: np.hypot(*np.ptp(xy, axis=0)))
    direction = np.linalg.svd(plan - plan.mean(axis=0), full_matrices=False)[2][0]
    axis = int(abs(direction[0]) < _ALONG_AN_AXIS)
    return plan.mean(axis=0), direction * (np.sign(direction[axis]) or 1)


def in_its_plane(lines: list[Line], roles: LayerRoles, account: Account) -> list[Line]:
    """Return the lines as points of distance and elevation, each shaped (points, 2).

    If some lines vary in z and most layers lie in one vertical plane, z is the elevation, and lines
    outside that plane are left out. Otherwise x is the distance and y is the elevation.
    """
    relevant = [line for line in lines if roles(line[0]).role != "ignore"]
    flat = [(layer, points[:, :2]) for layer, points in lines]
    if not (rising := [line for line in relevant if _rises(line[1])]):
        return flat
    origin, along = _vertical_plane(rising)
    across = np.array([-along[1], along[0]])
    width = np.ptp(np.concatenate([points[:, :2] @ along for _, points in rising]))

    def lies_in(line: Line) -> bool:
        return bool(np.abs((line[1][:, :2] - origin) @ across).max() <= _IN_PLANE * width)

    inside, outside = (
        {line[0] for line in relevant if lies_in(line) == side} for side in (True, False)
    )
    is_ground_outside = any(roles(layer).role == "ground" for layer in outside - inside)
    if not width or len(inside) < len(outside) or is_ground_outside:
        account.warn(
            f"Lines on {quoted(dict(rising))} vary in z, but the drawing lies in no vertical plane. "
            "So y was taken as the elevation, and z was dropped."
        )
        return flat
    if outside:
        account.warn(
            f"Lines on {quoted(sorted(outside))} lie outside the section's plane, and were left out."
        )
    in_plane = [line for line in lines if lies_in(line)]
    if np.abs(along).min() < _ALONG_AN_AXIS:
        distance = "xy"[int(np.abs(along).argmax())]
        along = np.round(along)
        start = 0.0
    else:
        start = min((line[1][:, :2] @ along).min() for line in relevant if lies_in(line))
        x, y = origin + (start - origin @ along) * along
        distance = f"the distance from ({x:.10g}, {y:.10g}) in plan"
    account.say("Plane", f"vertical: {distance} runs along the section, and z is the elevation")
    return [
        (layer, np.column_stack([points[:, :2] @ along - start, points[:, 2]]))
        for layer, points in in_plane
    ]
