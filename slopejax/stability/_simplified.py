"""Bishop's simplified method and the Ordinary method of slices."""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax._errors import check_number
from slopejax.stability._forces import Forces
from slopejax.stability._limit_equilibrium import LimitEquilibrium
from slopejax.stability._slice_method import Loaded, surplus
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import at_least


class Bishop(LimitEquilibrium):
    """Moment equilibrium with no shear between slices (Bishop 1955).

    F = sum[(c b + (W - u b) tan(phi)) / m] / sum[W sin(alpha)] on a circle, where
    m = cos(alpha) + sin(alpha) tan(phi) / F is held at or above min(`guard`, cos(alpha)).
    Near a steep toe m would pass through zero and fake a failure; the limit leaves phi = 0 alone.
    """

    guard: Float[Array, ""]

    name: ClassVar[str] = "bishop"
    _guarded: ClassVar[bool] = True

    def __init__(self, *, guard: float = 0.2) -> None:
        self.guard = floats(check_number("guard", guard, above=0, most=1))

    def _coefficients(self, slices: Slices, forces: Forces) -> tuple[Any, Any]:
        tan, lever = slices.sin / slices.cos, slices.arm_y / slices.cos**2
        effective = jnp.maximum(forces.vertical - forces.uplift, 0)
        driving = (forces.vertical * tan + forces.horizontal) * slices.arm_y + forces.moment
        floor = jnp.minimum(self.guard / slices.cos, 1)
        return (lever * slices.width, lever * effective, tan, floor), driving.sum()

    def _terms(self, of_slice: Any, cohesion: Array, friction: Array) -> Array:
        width, effective, tan, floor = of_slice
        return (width * cohesion + effective * friction) / at_least(1 + tan * friction, floor)

    def _unguarded(self, of_slices: Any, lifted: Array) -> Any:
        return *of_slices[:3], jnp.where(lifted, -0.0, of_slices[3])

    def _balance(self, of_surface: Array, sums: Array) -> Array:
        return surplus(sums, of_surface)

    def _cautions(self, loaded: Loaded, factor: float, is_circle: bool) -> Iterator[str]:
        yield from super()._cautions(loaded, factor, is_circle)
        cos, sin = loaded.slices.cos, loaded.slices.sin
        if (
            factor > 0
            and (cos + sin * loaded.friction / factor < np.minimum(self.guard, cos)).any()
        ):
            yield (
                f"On the critical surface m = cos α + sin α tan φ / F was held at {self.guard:g} "
                "near the toe, so F is approximate."
            )


class Ordinary(LimitEquilibrium):
    """Moment equilibrium with no forces between slices (Fellenius 1936).

    F = sum[c l + N' tan(phi)] / sum[W sin(alpha)] on a circle, with N' = W cos(alpha) - u l.
    Under ponded water that form fails, and N' = (W - u b) cos(alpha) is used. N' is at least 0.
    """

    name: ClassVar[str] = "ordinary"

    def _coefficients(self, slices: Slices, forces: Forces) -> tuple[Any, Any]:
        cos, sin, pore = slices.cos, slices.sin, forces.uplift / slices.cos
        effective = jnp.where(
            forces.ponded > 0,
            (forces.vertical - forces.uplift) * cos
            - (forces.horizontal - forces.pond_thrust) * sin,
            forces.vertical * cos - forces.horizontal * sin - pore,
        )
        lever, offset = (
            slices.arm_y * cos + slices.arm_x * sin,
            slices.arm_x * cos - slices.arm_y * sin,
        )
        driving = forces.vertical * slices.arm_x + forces.horizontal * slices.arm_y + forces.moment
        driving = (driving - (effective + pore) * offset).sum()
        return (lever * slices.length, lever * jnp.maximum(effective, 0)), driving

    def _terms(self, of_slice: Any, cohesion: Array, friction: Array) -> Array:
        return of_slice[0] * cohesion + of_slice[1] * friction

    def _balance(self, of_surface: Array, sums: Array) -> Array:
        return surplus(sums, of_surface)

    def _cautions(self, loaded: Loaded, factor: float, is_circle: bool) -> Iterator[str]:
        yield from super()._cautions(loaded, factor, is_circle)
        slices, forces = loaded.slices, loaded.forces
        if (forces.ponded > 0).any():
            yield "Under ponded water the Ordinary method uses N' = (W − u b) cos α."
        normal = (
            forces.vertical * slices.cos
            - forces.horizontal * slices.sin
            - forces.uplift / slices.cos
        )
        if ((normal < 0) & (forces.ponded == 0) & (loaded.friction > 0)).any():
            yield "N' = W cos α − u l is negative on part of the critical surface; 0 is used."
