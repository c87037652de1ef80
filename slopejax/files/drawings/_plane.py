"""The plane of a section: that of x and y, or any vertical one."""

import numpy as np

from slopejax._arrays import Array
from slopejax.files._account import Account, quoted
from slopejax.files.drawings._layer_names import LayerRoles

Line = tuple[str, Array]

_FLAT = 1e-6
"""A line whose z varies by less than this share of its size is level."""
_IN_PLANE = 0.01
"""A surveyed line may wander from its plane by this share of the section's width."""
_ALONG_AN_AXIS = 1e-4
"""The sine of the angle within which a plane takes x or y itself as its distance."""


def _rises(points: Array) -> bool:
    return bool(np.ptp(points[:, 2]) > _FLAT * np.ptp(points, axis=0).max())


def _vertical_plane(lines: list[Line]) -> tuple[Array, Array]:
    """A point in plan and a direction: those of the line that reaches farthest."""
    plan = max((points[:, :2] for _, points in lines), key=lambda xy: np.hypot(*np.ptp(xy, axis=0)))
    direction = np.linalg.svd(plan - plan.mean(axis=0), full_matrices=False)[2][0]
    axis = int(abs(direction[0]) < _ALONG_AN_AXIS)
    return plan.mean(axis=0), direction * (np.sign(direction[axis]) or 1)


def in_its_plane(lines: list[Line], roles: LayerRoles, account: Account) -> list[Line]:
    """The lines as distance and elevation. A vertical plane is taken if most layers lie in it."""
    meant = [line for line in lines if roles(line[0]).role != "ignore"]
    flat = [(layer, points[:, :2]) for layer, points in lines]
    if not (rising := [line for line in meant if _rises(line[1])]):
        return flat
    origin, along = _vertical_plane(rising)
    across = np.array([-along[1], along[0]])
    width = np.ptp(np.concatenate([points[:, :2] @ along for _, points in rising]))

    def lies_in(line: Line) -> bool:
        return bool(np.abs((line[1][:, :2] - origin) @ across).max() <= _IN_PLANE * width)

    inside, outside = (
        {line[0] for line in meant if lies_in(line) == side} for side in (True, False)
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
    kept = [line for line in lines if lies_in(line)]
    if np.abs(along).min() < _ALONG_AN_AXIS:
        along, start, distance = np.round(along), 0.0, "xy"[int(np.abs(along).argmax())]
    else:
        start = min((line[1][:, :2] @ along).min() for line in meant if lies_in(line))
        x, y = origin + (start - origin @ along) * along
        distance = f"the distance from ({x:.10g}, {y:.10g}) in plan"
    account.say("Plane", f"vertical: {distance} runs along the section, and z is the elevation")
    return [(layer, np.column_stack([p[:, :2] @ along - start, p[:, 2]])) for layer, p in kept]
