"""Find F where strength depends on the solution: on a curved envelope, and after a rapid drawdown.

A method of slices only solves for straight lines of strength, that is for a fixed c and tan(phi) on
each base. These functions solve it repeatedly, each time with the lines that follow from the last
solution. The strength has "settled" when those lines agree with the stresses that they lead to.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.physics._drawdown import undrained_strength
from slopejax.physics._soil_strength import LEAST_STRESS, chosen
from slopejax.stability.slices._loaded import (
    Loaded,
    per_width,
    strength_under,
    stress_without_shear,
)
from slopejax.surfaces._slicing import BaseStresses

_MOST_PASSES = 30
"""The limit on passes, of which Newton's method needs about three. A surface whose strength still
changes after this many has no F.
"""
_LEAST_SHARE = 1e-3
"""A curve is followed down to this share of the surface's mean stress, and below that it is
replaced by its tangent. The tangent to a power curve at zero stress would be vertical.
"""
_GREATEST_FALL = 8
"""A stress falls by at most this factor in a pass, as a step from above may overshoot into tension."""
_FACTORS = (1e-6, 1e6)
"""The range of F within which stresses are worked out. Its ends stand for a mass with no strength,
and for one with no load.
"""


class LinearMethod(Protocol):
    """A method of slices on straight lines of strength."""

    def _root(self, loaded: Loaded) -> Array: ...

    def _solution(self, loaded: Loaded, factor: Array) -> tuple[Array, dict[str, Array]]: ...


def _solved(method: LinearMethod, loaded: Loaded) -> tuple[Array, Array, Array]:
    """Return F, and the effective normal stress and the shear stress on each base."""
    factor = method._root(loaded)
    slices = loaded.slices
    bounded = jnp.clip(jnp.nan_to_num(factor, nan=1), *_FACTORS)
    normal = per_width(slices, method._solution(loaded, bounded)[0] * slices.cos)
    line = loaded.cohesion, loaded.tan_phi
    # A user's method gives no normal forces, and no method gives them for a mass that nothing drives.
    estimate = stress_without_shear(slices, loaded.forces_at(bounded), line, bounded)
    normal = jnp.where(jnp.isfinite(normal) & jnp.isfinite(factor), normal, estimate)
    return factor, normal, (line[0] + normal * line[1]) / bounded


def under(loaded: Loaded, stresses: BaseStresses) -> Loaded:
    """Return the surface with the lines of strength that hold under the given stresses."""
    assert loaded.pending is not None
    bases = loaded.pending.bases._replace(stresses=stresses)
    return loaded.with_strength(loaded.pending.factored(strength_under(loaded.pending.laws, bases)))


def _pass(method: LinearMethod, tangents: Loaded, normal: Array) -> tuple[Array, Array]:
    """Solve with the `tangents` to the curves at the `normal` stresses. Return F and the next stresses."""
    factor, new_normal, _ = _solved(method, tangents)
    mean = tangents.forces.weight.sum() / jnp.maximum(tangents.slices.width.sum(), LEAST_STRESS)
    least = jnp.maximum(normal / _GREATEST_FALL, _LEAST_SHARE * mean + LEAST_STRESS)
    return factor, jnp.maximum(new_normal, least)


@jax.custom_jvp
def _on_curves(method: LinearMethod, loaded: Loaded) -> tuple[Array, Array]:
    """Iterate until the tangents give the same strength as the curves. Return F and the normal stresses."""
    assert loaded.pending is not None and loaded.pending.bases.stresses is not None
    start = loaded.pending.bases.stresses.normal
    tolerance = jnp.finfo(start.dtype).eps ** 0.6
    length = loaded.slices.length

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        _, normal, line, _, count = state
        factor, normal = _pass(method, loaded.with_strength(line), normal)
        updated = under(loaded, BaseStresses(jax.lax.optimization_barrier(normal)))
        next_line = jax.lax.optimization_barrier((updated.cohesion, updated.tan_phi))
        used, true = (length * (c + normal * tan_phi) for c, tan_phi in (line, next_line))
        is_moving = jnp.abs(used - true).sum() > tolerance * true.sum()
        return factor, normal, next_line, is_moving & jnp.isfinite(factor), count + 1

    first = start, (loaded.cohesion, loaded.tan_phi), jnp.bool(True), jnp.int32(0)
    factor, normal, _, is_moving, _ = jax.lax.while_loop(
        lambda state: state[3] & (state[4] < _MOST_PASSES), improve, (0 * start[0], *first)
    )
    return jnp.where(is_moving, jnp.nan, factor), normal


@_on_curves.defjvp
def _on_curves_jvp(primals: tuple[Any, Loaded], tangents: tuple[Any, Loaded]) -> tuple[Any, Any]:
    """Differentiate `_on_curves` through one pass from its solution.

    That is enough because, at its fixed point, a step of Newton's method does not depend to first
    order on where it starts.
    """
    solution = _on_curves(*primals)

    def step(method: LinearMethod, loaded: Loaded) -> tuple[Array, Array]:
        return _pass(method, under(loaded, BaseStresses(solution[1])), solution[1])

    return solution, jax.jvp(step, primals, tangents)[1]


def _unrolled_scan(step: Callable[..., Any], carried: Any, numbers: Array) -> tuple[Any, Any]:
    """Do what `lax.scan` does, as a loop in Python.

    Within a real scan, JAX loses a root's rule for second derivatives.
    """
    results = []
    for number in numbers:
        carried, result = step(carried, number)
        results.append(result)
    return carried, jax.tree.map(lambda *leaves: jnp.stack(leaves), *results)


def _stages(
    scan: Callable[..., Any], method: LinearMethod, loaded: Loaded
) -> tuple[Array, BaseStresses]:
    """Return F and the stresses by the three stages of Duncan, Wright & Wong (1990) for a rapid drawdown.

    The first stage finds the consolidation stresses before the drawdown. The second solves with the
    undrained strengths that follow from them. The third solves again with the drained strength on
    any base where that is lower. F is the lower of the last two.
    """
    assert loaded.pending is not None
    laws = loaded.pending.laws
    before = loaded.pending.before
    factored = loaded.pending.factored
    drained = laws.line(loaded.pending.bases.state, None)
    has_envelope, isotropic = laws.undrained_envelope()

    def stage(stresses: BaseStresses, number: Array) -> tuple[BaseStresses, tuple[Array, Array]]:
        is_first = number == 0
        forces = jax.tree.map(lambda a, b: jnp.where(is_first, a, b), before, loaded.forces)
        undrained = undrained_strength(drained, isotropic, stresses.normal, stresses.shear)
        line = factored(chosen(stresses.is_undrained, (undrained, 0.0), drained))
        factor, normal, shear = _solved(method, replace(loaded, forces=forces).with_strength(line))
        following = BaseStresses(
            jnp.where(is_first, normal, stresses.normal),
            jnp.where(is_first, shear, stresses.shear),
            has_envelope & (is_first | (undrained <= drained[0] + normal * drained[1])),
        )
        return following, (factor, stresses.is_undrained)

    zeros = jnp.zeros_like(loaded.slices.width)
    last, (factors, undrained) = scan(stage, BaseStresses(zeros, zeros, zeros > 0), jnp.arange(3))
    third_governs = factors[2] < factors[1]
    factor = jnp.where(third_governs, factors[2], factors[1])
    stresses = last._replace(is_undrained=jnp.where(third_governs, undrained[2], undrained[1]))
    return jnp.where(jnp.isnan(factors).any(), jnp.nan, factor), stresses


_in_three_stages = jax.custom_jvp(partial(_stages, jax.lax.scan))
_in_three_stages.defjvp(lambda *both: jax.jvp(partial(_stages, _unrolled_scan), *both))


def settling(method: LinearMethod, loaded: Loaded) -> tuple[Array, BaseStresses]:
    """Return F of a surface whose strength is pending, and the stresses that decide that strength."""
    assert loaded.pending is not None
    if loaded.pending.before is not None:
        return _in_three_stages(method, loaded)
    factor, normal = _on_curves(method, loaded)
    return factor, BaseStresses(normal)


def settled(method: LinearMethod, loaded: Loaded) -> Loaded:
    """Return the surface with the lines of strength that hold at the method's solution."""
    return loaded if loaded.pending is None else under(loaded, settling(method, loaded)[1])
