"""The public base class for a method of slices that a user writes, and the slices that it is given."""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.stability.slices._loaded import Loaded
from slopejax.stability.slices._slice_method import SliceMethod


class LoadedSlices(NamedTuple):
    """One surface in one realisation. Each array has an entry for each slice, from toe to crest.

    Lengths are in m or ft, and forces are per unit length of slope, in kN/m or lb/ft. A slice may
    have no width, and then carries no force.

    Attributes:
        width: The width of the slice, b.
        sin_alpha: The sine of the base's angle, which is positive where it rises toward the crest.
        cos_alpha: The cosine of the base's angle.
        arm_x: How far the middle of the base lies from the moment centre, toward the crest.
        arm_y: How far the middle of the base lies below the moment centre.
        vertical_force: The downward force W, from the soil and any ponded water, loads, earthquake
            and supports.
        horizontal_force: The force toward the toe, from the same sources.
        moment: The moment of those forces about the middle of the base, positive if it drives.
        uplift: The pore pressure on the base times the width, u b.
        cohesion: The cohesion c on the base, in kPa or psf.
        tan_friction_angle: The tangent of the friction angle on the base, tan(phi).
    """

    width: Array
    sin_alpha: Array
    cos_alpha: Array
    arm_x: Array
    arm_y: Array
    vertical_force: Array
    horizontal_force: Array
    moment: Array
    uplift: Array
    cohesion: Array
    tan_friction_angle: Array


class MethodOfSlices(SliceMethod):
    """A method of slices of your own. Subclass it, with a class attribute `name` and a `margin`.

    Every search, estimator and study then takes it. F is the root of the margin. A search for free
    shapes is guided by Spencer's method, and the slice table has no normal forces.
    """

    @abstractmethod
    def margin(self, slices: LoadedSlices, factor: Array) -> Array:
        """Return how far the surface is from its limit, with c and tan(phi) divided by `factor`.

        Args:
            slices: The surface. Use `jax.numpy` on its arrays.
            factor: A trial factor of safety.

        Returns:
            One number of about unit size, such as resisting over driving less 1. It must be
            negative at failure, fall as `factor` grows, and be positive if nothing drives the mass.
        """

    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        slices = loaded.slices
        forces = loaded.forces_at(reduction)
        geometry = slices.width, slices.sin, slices.cos, slices.arm_x, slices.arm_y
        actions = forces.vertical, forces.horizontal, forces.moment, forces.uplift
        return self.margin(
            LoadedSlices(*geometry, *actions, loaded.cohesion, loaded.tan_phi), reduction
        )

    def _solution(self, loaded: Loaded, factor: Array) -> tuple[Array, dict[str, Array]]:
        return jnp.full_like(loaded.cohesion, jnp.nan), {}
