"""The factor of safety of slides by the method of columns, in NumPy or in traced code.

Every method takes the form

    sum of lever (c area + max(normal - u area, 0) tan(phi)) / max(F m + tilt tan(phi), F floor) = driving.

The Ordinary method is Hovland's (1977), and Bishop's and Janbu's are those of Hungr, Salgado and Byrne
(1989). In Spencer's, the side forces lie in the plane of sliding at one angle theta, and there is no shear
between rows of columns. Bishop's is its balance of moments at theta = 0, and Janbu's that of forces.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from slopejax._arrays import Array, library_of, settled
from slopejax.physics._forces import KH, KV, MODEL_FACTOR
from slopejax.site.terrain._ground import Actions, Ground, Overburden
from slopejax.stability.terrain._columns import Columns, Shapes, along_slides, total

_GLANCING = 1e-3
"""The cosine of the angle between a base and the side forces is raised to this, since it is a divisor."""
_FIRST_THETA = 0.25
"""Spencer's angle is first tried at 0, and then at this many radians."""
_MOST_THETA = 1.0
_FROM_BISHOP = 0.3
"""A root of Spencer's equations whose logarithm is further than this from that of Bishop's F is a
false one."""
_CONVERGED = 1e-3
_LEAST_FACTOR = 1e-3
_TINY = 1e-12


class ColumnMethod(NamedTuple):
    """The `name` of a method of columns, and its `guard`, which is the lower limit on m."""

    name: str
    guard: float


class Loads(NamedTuple):
    """The forces on some columns, each for a unit of the area of its base.

    Attributes:
        overburden: The soil above the base.
        water_depth: The depth of the table, or None if there is no water.
        water: The pore pressure that the table gives.
        down: The vertical force.
        out: The horizontal force in the direction of sliding.
        raised: That force times its height above the base.
    """

    overburden: Overburden
    water_depth: Array
    water: Array
    down: Array
    out: Array
    raised: Array


def loads_on(ground: Ground, shapes: Shapes, columns: Columns, actions: Actions) -> Loads:
    """Return the weight, the loads, any standing water and any earthquake on some columns."""
    xp = library_of(columns.area)
    places = columns.places
    water_depth = ground.water_depth(places, columns.surface, actions)
    tops = ground.top_depths(places, columns.surface)
    above = ground.overburden(places, tops, columns.depth, water_depth, actions)
    down = above.stress * (1 - actions.get(KV, 0.0)) + ground.surcharge(places, actions)
    out = raised = water = 0.0
    if KH in actions:
        out, raised = actions[KH] * above.stress, actions[KH] * above.moment
    if water_depth is not None:
        water = ground.water_unit_weight * xp.maximum(columns.depth - water_depth, 0)
        pond = ground.water_unit_weight * xp.maximum(-water_depth, 0)
        thrust = -pond * along_slides(shapes, ground, places, ground.surface)[0]
        down, out, raised = down + pond, out + thrust, raised + thrust * columns.depth
    return Loads(
        above, water_depth, water, *(force * columns.upright for force in (down, out, raised))
    )


class Terms(NamedTuple):
    """The coefficients of each column in this module's formula, with the lever in the first two; and the
    sum that drives each slide.
    """

    area: Array
    normal: Array
    m: Array
    tilt: Array
    floor: Array
    driving: Array


def terms_of(
    method: ColumnMethod,
    columns: Columns,
    loads: Loads,
    theta: Array = None,
    by_force: bool = False,
) -> Terms:
    """Return a method's terms. Spencer's are those of moments at the angles `theta`, or `by_force`."""
    xp = library_of(columns.area)
    in_plane = settled(xp.sqrt(columns.upright**2 + columns.forward**2))
    cos, sin = settled((columns.upright / in_plane, columns.forward / in_plane))
    down, out = loads.down, loads.out
    if method.name == "ordinary":
        normal = down * columns.upright - out * columns.forward
        lever = columns.area * (columns.back * sin + columns.down * cos)
        offset = in_plane * (columns.back * cos - columns.down * sin)
        moments = down * columns.back + out * columns.down - loads.raised - normal * offset
        return Terms(
            lever, lever * normal, 1 + 0 * cos, 0 * cos, 0 * cos, total(columns.area * moments)
        )
    arm = columns.down
    if theta is not None:
        sin_theta, cos_theta = xp.sin(theta)[None, None], xp.cos(theta)[None, None]
        cos, sin = cos * cos_theta + sin * sin_theta, sin * cos_theta - cos * sin_theta
        down, out = down * cos_theta - out * sin_theta, out * cos_theta + down * sin_theta
        arm = columns.down * cos_theta + columns.back * sin_theta
    by_force = by_force or method.name == "janbu"
    cos = xp.maximum(cos, _GLANCING)
    weight = columns.area if by_force else columns.area * arm
    driving = weight * (down * sin / cos + out) - (0 if by_force else columns.area * loads.raised)
    m = in_plane * cos
    return Terms(
        weight * in_plane, weight * down / cos, m, sin, xp.minimum(m, method.guard), total(driving)
    )


def resistance(
    numerator: Array, m: Array, tilted: Array, floor: Array, factor: Array
) -> tuple[Array, Array]:
    """Return what each column resists with at a trial F, and how fast that falls as F grows.

    `tilted` is the tilt times tan(phi).
    """
    xp = library_of(numerator, m, factor)
    free = factor * m + tilted
    is_free = free > factor * floor
    inverse = 1 / xp.where(is_free, free, factor * floor)
    resisting = numerator * inverse
    return resisting, resisting * inverse * xp.where(is_free, m, floor)


def improved(factor: Array, resisting: Array, falling: Array, driving: Array) -> Array:
    """Return F after one step of Newton's method on 1 / resistance, which is nearly linear in F."""
    xp = library_of(factor, resisting)
    step = (resisting / driving - 1) * (resisting + _TINY) / (falling + _TINY / factor)
    return xp.maximum(factor + step, xp.minimum(factor / 8, _LEAST_FACTOR))


def repeated(count: int, step: Callable[[Any], Any], state: Any) -> Any:
    """Apply `step` so many times, in a loop that is compiled once if the state is traced."""
    if library_of(*jax.tree.leaves(state)) is not np:
        return jax.lax.fori_loop(0, count, lambda _, state: step(state), state)
    for _ in range(count):
        state = step(state)
    return state


class Strength(NamedTuple):
    """The `cohesion`, `tan_phi` and `ru` on the bases of some columns."""

    cohesion: Array
    tan_phi: Array
    ru: Array


def numerator_of(terms: Terms, loads: Loads, strength: Strength) -> Array:
    """Return the numerator of this module's formula for each column."""
    pore = loads.water + strength.ru * loads.overburden.stress
    effective = library_of(terms.area).maximum(terms.normal - pore * terms.area, 0)
    return strength.cohesion * terms.area + effective * strength.tan_phi


class Solution(NamedTuple):
    """The `factor` of each slide, which is infinite if nothing drives it and NaN if none was found; and any
    angle `theta` of Spencer's side forces.
    """

    factor: Array
    theta: Array


def solve(
    method: ColumnMethod,
    columns: Columns,
    loads: Loads,
    strength: Strength,
    actions: Actions,
    steps: int,
) -> Solution:
    """Return the F of some slides, after so many `steps` of Newton's method."""
    xp = library_of(columns.area)

    def balance(theta: Array, by_force: bool) -> tuple[Callable[[Array], Array], Array]:
        """Return the step that improves F, and the driving sums."""
        terms = terms_of(method, columns, loads, theta, by_force)
        parts = (
            numerator_of(terms, loads, strength),
            terms.m,
            terms.tilt * strength.tan_phi,
            terms.floor,
        )
        numerator, m, tilted, floor = settled(parts)
        driving = xp.where(terms.driving > 0, terms.driving, 1)

        def step(factor: Array) -> Array:
            resisting, falling = resistance(numerator, m, tilted, floor, factor[None, None])
            return improved(factor, total(resisting), total(falling), driving)

        return step, terms.driving

    zeros = xp.zeros(columns.area.shape[-1], columns.area.dtype)
    step, driving = balance(None, False)
    last, factor = repeated(steps, lambda pair: (pair[1], step(pair[1])), (zeros, zeros + 2))
    has_no_strength = xp.maximum(factor, last) <= _LEAST_FACTOR
    is_root = abs(factor - last) < 10 * _CONVERGED * factor
    theta = zeros
    if method.name == "spencer":

        def turn(state: tuple[Array, ...]) -> tuple[Array, ...]:
            theta, factor, last_theta, last_gap, _ = state
            factor = repeated(2, balance(theta, False)[0], factor)
            step, pushing = balance(theta, True)
            gap = xp.where(pushing > 0, xp.minimum(step(factor), 4 * factor), 4 * factor) - factor
            slope = xp.where(gap == last_gap, 1, gap - last_gap)
            change = xp.where(xp.isnan(last_gap), _FIRST_THETA, -gap * (theta - last_theta) / slope)
            is_done = abs(gap) < 2e-5 * factor
            change = xp.where(is_done, 0, xp.clip(change, -_FIRST_THETA, _FIRST_THETA))
            return xp.clip(theta + change, -_MOST_THETA, _MOST_THETA), factor, theta, gap, abs(gap)

        state = zeros, factor, zeros, zeros + xp.nan, zeros
        _, rigorous, theta, _, error = repeated(2 * steps, turn, state)
        is_root = (error < _CONVERGED * rigorous) & (abs(xp.log(rigorous / factor)) < _FROM_BISHOP)
        factor = xp.where(has_no_strength, factor, rigorous)
    factor = xp.where(is_root | has_no_strength, factor, xp.nan)
    return Solution(xp.where(driving > 0, factor * actions.get(MODEL_FACTOR, 1.0), xp.inf), theta)
