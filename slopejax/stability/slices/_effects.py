"""Estimate how far F would move if one assumption about a solved surface changed.

The warnings about a critical surface use these estimates to state their effect, and to stay silent
when it is small. Everything here runs in NumPy, on the host.
"""

from collections.abc import Callable

import numpy as np
import scipy

from slopejax._arrays import Array

NOTABLE_CHANGE = 0.01
"""The least relative change in F that gets a warning. Sound methods of slices differ among
themselves by as much.
"""
_FARTHEST = 1e3
"""F is sought within this ratio of the known one. Beyond it the size of a change means nothing."""
_HALVINGS = 30
"""The number of bisections of ln F over that range. They leave F within one part in 10^8."""
_LEAST_M = 1e-6
"""A limit on m that is so low that it stands for no limit, yet keeps a division by m finite."""
_BALANCED = 1e-6
"""The force that a root may leave unbalanced, as a share of the shear on the surface. It is far
below `NOTABLE_CHANGE`.
"""


def describe_change(change: float) -> str:
    """Put a relative change in F into words, such as "about 1.2% higher"."""
    size = 100 * abs(change)
    return f"about {size:.{int(size < 9.95)}f}% {'higher' if change > 0 else 'lower'}"


def place_of(x: Array, width: Array) -> str:
    """Put the extent of some slices into words. If its two ends would print alike, give one x."""
    low = f"{(x - width / 2).min():z.2f}"
    high = f"{(x + width / 2).max():z.2f}"
    return f"at x = {low}" if low == high else f"from x = {low} to {high}"


def guarded_m(sin: Array, cos: Array, reduced_tan_phi: Array, guard: float = _LEAST_M) -> Array:
    """Return Bishop's m, held at or above the lesser of `guard` and cos(alpha)."""
    return np.maximum(cos + sin * reduced_tan_phi, np.minimum(guard, cos))


def balancing_factor(resisting: Callable[[float], float], driving: float, near: float) -> float:
    """Solve F = resisting(F) / driving for an F around `near`.

    If there is no root in the range that is searched, return the end of that range.
    """

    def excess(factor: float) -> float:
        return resisting(factor) / factor - driving

    low = near / _FARTHEST
    high = near * _FARTHEST
    ends = (near, high) if excess(near) > 0 else (low, near)
    if not excess(ends[0]) > 0:
        return low
    if not excess(ends[1]) <= 0:
        return high
    # Bisect here, since importing SciPy's root finders takes longer than a whole search for F.
    for _ in range(_HALVINGS):
        middle = (ends[0] * ends[1]) ** 0.5
        ends = (middle, ends[1]) if excess(middle) > 0 else (ends[0], middle)
    return ends[0]


def _rigorous_change(table: dict[str, Array], count: int, frictionless: Array) -> float:
    """Return the relative change in F if the mass is shortened, or if some bases lose their friction.

    Only the first `count` slices from the toe slide, and `frictionless` marks the bases that lose
    their friction. `table` is the slice table of the solution.

    The balance of forces and of moments is solved again, for F and the mean inclination of the
    interslice forces. That is exact for Spencer's method. For another method, the departure from
    parallel forces is kept as it was, but compressed to the length of the mass that is left.
    """
    thrust = table["interslice_normal"]
    drag = table["interslice_shear"]
    ratio = thrust @ drag / max(thrust @ thrust, np.finfo(float).tiny)
    sides = np.cumsum(table["width"])
    departure = np.interp(
        sides[:count] * sides[-1] / sides[count - 1], sides, drag - ratio * thrust
    )
    sliding = {name: column[:count] for name, column in table.items()}
    angle = np.radians(sliding["base_angle"])
    width = sliding["width"]
    shear = sliding["shear_force"]
    sin = np.sin(angle)
    cos = np.cos(angle)
    normal = sliding["effective_normal_force"]
    cohesion = sliding["cohesion"] * width / cos
    tan_phi = np.tan(np.radians(sliding["friction_angle"]))
    strength = cohesion + normal * tan_phi
    if not shear.sum() > 0:
        return 0.0
    factor = strength.sum() / shear.sum()
    tan_phi = np.where(frictionless[:count], 0, tan_phi)
    thrust_step, drag_step, departure_step = (
        np.diff(values[:count], prepend=0) for values in (thrust, drag, departure)
    )
    # Moments are taken about the foot of the last side. These are its offsets from each base's middle.
    run, rise = (
        values.sum() - np.cumsum(values) + values / 2 for values in (width, width * sin / cos)
    )
    moment = np.nan_to_num(sliding["thrust_height"][-1]) * thrust[count - 1]

    def slices_at(log_change: float, lam: float) -> tuple[Array, Array, Array]:
        """Return the changes in the steps of thrust and of shear across each slice, and each slice's m."""
        trial = factor * np.exp(np.clip(log_change, -np.log(_FARTHEST), np.log(_FARTHEST)))
        lifted = lam * thrust_step + departure_step - drag_step
        reduced = tan_phi / trial
        spare = (cohesion + normal * tan_phi) / trial - shear + lifted * (reduced * cos - sin)
        m = cos + lam * sin - reduced * (lam * cos - sin)
        return spare / m, lam * spare / m + lifted, m

    def unbalanced(unknowns: Array) -> Array:
        thrust_changes, drag_changes, _ = slices_at(*unknowns)
        turning = (moment + drag_changes @ run - thrust_changes @ rise) / width.sum()
        return np.array([thrust[count - 1] + thrust_changes.sum(), turning]) / shear.sum()

    with np.errstate(all="ignore"):
        root = scipy.optimize.root(unbalanced, [0.0, ratio]).x
        if np.abs(unbalanced(root)).max() < _BALANCED and (slices_at(*root)[2] > 0).all():
            return float(np.expm1(root[0]))
    # With no admissible root, the force that is gained or lost along the bases still gives a size.
    gained = (cohesion + normal * tan_phi - strength).sum() / factor + thrust[count - 1] * cos[-1]
    return float(max(gained / shear.sum(), -1))


def without_base_tension(table: dict[str, Array], in_tension: Array) -> float:
    """Return the relative change in a rigorous method's F if the bases `in_tension` had no friction.

    Tension then takes no strength from them.
    """
    return _rigorous_change(table, len(in_tension), in_tension)


def with_crack(table: dict[str, Array], index: int) -> float:
    """Return the relative change in a rigorous method's F if a dry crack opened behind slice `index`."""
    return _rigorous_change(table, index + 1, np.zeros(len(table["x"]), bool))
