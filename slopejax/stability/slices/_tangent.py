"""An explicit margin that is tangent to Morgenstern and Price's F, surface by surface.

The interslice inclinations are held at those of a surface's solution at mean values. Each slice then adds

    lever (c b + (W - u b + shift) tan(phi)) / (1 + tan(alpha - theta) tan(phi))

to the resistance, as in Bishop's method. The levers, the shifts and the driving sum are matched to
the derivatives of ln F by every strength and force. So the margin errs only to second order, and
costs as much as Bishop's. Sampling uses it only to choose which surfaces to solve; no F comes from it.
"""

from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.physics._forces import Forces
from slopejax.stability.slices._loaded import Loaded
from slopejax.stability.slices._slice_method import BishopForm
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import over_slices

_FLOOR = 0.05
"""The least 1 + tan(alpha - theta) tan(phi), which keeps a term finite where no root is admissible."""


class TangentSlices(Slices):
    """Slices that also carry the coefficients of the tangent margin.

    `tan` is tan(alpha - theta). A slice's driving term is `constant` plus the sum of `by_force`
    times its forces.
    """

    lever: Float[Array, " slices"]
    shift: Float[Array, " slices"]
    tan: Float[Array, " slices"]
    constant: Float[Array, " slices"]
    by_force: dict[str, Float[Array, " slices"]]


class Tangent(BishopForm):
    """The method that evaluates the tangent margin. It takes only `TangentSlices`."""

    _DRIVING: ClassVar[tuple[str, ...]] = ("vertical", "horizontal", "moment", "side_water")

    def _coefficients(self, slices: Slices, forces: Forces) -> tuple[Any, Any]:
        assert isinstance(slices, TangentSlices)
        driving = sum(slices.by_force[name] * getattr(forces, name) for name in self._DRIVING)
        normal = slices.lever * (forces.effective + slices.shift)
        of_slices = (
            slices.lever * slices.width,
            normal,
            slices.tan,
            jnp.full_like(slices.tan, _FLOOR),
        )
        return of_slices, over_slices(slices.constant + driving)


def tangent_slices(loaded: Loaded, ratio: Array, margin: Any) -> TangentSlices:
    """Return slices on which `Tangent` matches `margin(loaded)` and its first derivatives.

    The strength of `loaded` is already reduced. `ratio` is the interslice shear over the thrust on
    each slice.
    """
    slices = loaded.slices
    forces = loaded.forces
    cohesion = loaded.cohesion
    tan_phi = loaded.tan_phi

    def margin_of(cohesion: Array, tan_phi: Array, forces: Forces) -> Array:
        return margin(Loaded(slices, forces, cohesion, tan_phi))

    value, (by_cohesion, by_tan_phi, by_forces) = jax.value_and_grad(margin_of, (0, 1, 2))(
        cohesion, tan_phi, forces
    )
    filled = slices.width > 0
    along = slices.cos + slices.sin * ratio
    tan = jnp.where(filled, (slices.sin - slices.cos * ratio) / jnp.maximum(along, _FLOOR), 0)
    divisor = jnp.maximum(1 + tan * tan_phi, _FLOOR)
    lever = jnp.where(filled, by_cohesion * divisor / jnp.where(filled, slices.width, 1), 0)
    normal = by_tan_phi * divisor**2 + tan * lever * slices.width * cohesion
    shift = jnp.where(lever != 0, normal / jnp.where(lever != 0, lever, 1) - forces.effective, 0)
    resisting = (lever * slices.width * cohesion + normal * tan_phi) / divisor
    # The part of a vertical force that acts through friction is in the resistance already.
    by_forces = replace(by_forces, vertical=by_forces.vertical + by_forces.uplift)
    by_force = {name: -getattr(by_forces, name) for name in Tangent._DRIVING}
    driving = sum(by_force[name] * getattr(forces, name) for name in by_force)
    return TangentSlices(
        **vars(slices),
        lever=lever,
        shift=shift,
        tan=tan,
        constant=resisting - driving - value / len(lever),
        by_force=by_force,
    )
