"""How far F would move if one assumption about a solved surface changed. NumPy, on the host."""

from collections.abc import Callable

import numpy as np
import scipy

from slopejax._arrays import Array

MATERIAL = 0.01
"""A change in F, as a share of it, below which nothing is said. Sound methods of slices differ among
themselves by as much."""
_FARTHEST = 1e3
"""F is sought within this ratio of the known one. Beyond it the size of a change means nothing."""
_HALVINGS = 30
"""Of that range's logarithm, which leave F within a part in 10^8."""
_LEAST_M = 1e-6
"""Stands for no limit on m, and keeps a division by it finite."""
_BALANCED = 1e-6
"""What a root may leave unbalanced, as a share of the shear on the surface: far below `MATERIAL`."""


def worded(change: float) -> str:
    """A change in F, as a share of it, such as "about 1.2% higher"."""
    size = 100 * abs(change)
    return f"about {size:.{int(size < 9.95)}f}% {'higher' if change > 0 else 'lower'}"


def place_of(x: Array, width: Array) -> str:
    """The extent of some slices, or their place if its ends would print alike."""
    low = f"{(x - width / 2).min():z.2f}"
    high = f"{(x + width / 2).max():z.2f}"
    return f"at x = {low}" if low == high else f"from x = {low} to {high}"


def held_m(sin: Array, cos: Array, reduced_tan_phi: Array, guard: float = _LEAST_M) -> Array:
    """Bishop's m, held at or above the lesser of `guard` and cos(alpha)."""
    return np.maximum(cos + sin * reduced_tan_phi, np.minimum(guard, cos))


def balanced(resisting: Callable[[float], float], driving: float, near: float) -> float:
    """The F for which F = resisting(F) / driving, or the end of the range in which it is sought."""

    def excess(factor: float) -> float:
        return resisting(factor) / factor - driving

    low = near / _FARTHEST
    high = near * _FARTHEST
    ends = (near, high) if excess(near) > 0 else (low, near)
    if not excess(ends[0]) > 0:
        return low
    if not excess(ends[1]) <= 0:
        return high
    # By halving, since importing SciPy's root finders takes longer than a whole search for F.
    for _ in range(_HALVINGS):
        middle = (ends[0] * ends[1]) ** 0.5
        ends = (middle, ends[1]) if excess(middle) > 0 else (ends[0], middle)
    return ends[0]


def _rigorous_change(table: dict[str, Array], count: int, freed: Array) -> float:
    """The change in F if only `count` slices from the toe slide, and `freed` bases lose their friction.

    It solves the balance of forces and of moments again, for F and the mean inclination of the
    interslice forces. That is exact for Spencer's method. Another method's departure from parallel
    forces is kept as it was, drawn in to the length of the mass that is left.
    """
    thrust = table["interslice_normal"]
    drag = table["interslice_shear"]
    ratio = thrust @ drag / max(thrust @ thrust, np.finfo(float).tiny)
    sides = np.cumsum(table["width"])
    departure = np.interp(
        sides[:count] * sides[-1] / sides[count - 1], sides, drag - ratio * thrust
    )
    kept = {name: column[:count] for name, column in table.items()}
    angle = np.radians(kept["base_angle"])
    width = kept["width"]
    shear = kept["shear_force"]
    sin = np.sin(angle)
    cos = np.cos(angle)
    normal = kept["effective_normal_force"]
    cohesion = kept["cohesion"] * width / cos
    tan_phi = np.tan(np.radians(kept["friction_angle"]))
    strength = cohesion + normal * tan_phi
    if not shear.sum() > 0:
        return 0.0
    factor = strength.sum() / shear.sum()
    tan_phi = np.where(freed[:count], 0, tan_phi)
    push, pull, aside = (np.diff(each[:count], prepend=0) for each in (thrust, drag, departure))
    # From the middle of each base to the foot of the last side, about which moments are taken.
    run, rise = (each.sum() - np.cumsum(each) + each / 2 for each in (width, width * sin / cos))
    moment = np.nan_to_num(kept["thrust_height"][-1]) * thrust[count - 1]

    def slices_at(log_change: float, lam: float) -> tuple[Array, Array, Array]:
        """The changes in the steps of thrust and of shear across each slice, and each slice's m."""
        trial = factor * np.exp(np.clip(log_change, -np.log(_FARTHEST), np.log(_FARTHEST)))
        lifted = lam * push + aside - pull
        reduced = tan_phi / trial
        spare = (cohesion + normal * tan_phi) / trial - shear + lifted * (reduced * cos - sin)
        m = cos + lam * sin - reduced * (lam * cos - sin)
        return spare / m, lam * spare / m + lifted, m

    def unbalanced(unknowns: Array) -> Array:
        pushes, pulls, _ = slices_at(*unknowns)
        turning = (moment + pulls @ run - pushes @ rise) / width.sum()
        return np.array([thrust[count - 1] + pushes.sum(), turning]) / shear.sum()

    with np.errstate(all="ignore"):
        found = scipy.optimize.root(unbalanced, [0.0, ratio]).x
        if np.abs(unbalanced(found)).max() < _BALANCED and (slices_at(*found)[2] > 0).all():
            return float(np.expm1(found[0]))
    # With no admissible root, the force that is gained or lost along the bases still gives a size.
    gained = (cohesion + normal * tan_phi - strength).sum() / factor + thrust[count - 1] * cos[-1]
    return float(max(gained / shear.sum(), -1))


def without_base_tension(table: dict[str, Array], pulled: Array) -> float:
    """The change in a rigorous method's F if tension took no friction from the `pulled` bases."""
    return _rigorous_change(table, len(pulled), pulled)


def with_crack(table: dict[str, Array], index: int) -> float:
    """The change in a rigorous method's F if a dry crack ended the mass behind the slice `index`."""
    return _rigorous_change(table, index + 1, np.zeros(len(table["x"]), bool))
