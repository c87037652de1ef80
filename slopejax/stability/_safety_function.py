"""The factor of safety as a pure JAX function of the surface and the soil, slicing included.

It is for users who differentiate F, or call it from their own JAX code.
"""

from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, Model, floats, in_precision
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup
from slopejax.site._build import build_site
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._lines import elevation
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import chosen_method
from slopejax.stability._method import StabilityMethod
from slopejax.stability.slices._critical_acceleration import CriticalAcceleration
from slopejax.stability.slices._loaded import Loaded, load_at
from slopejax.stability.slices._morgenstern_price import MorgensternPrice
from slopejax.stability.slices._settling import settled
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._circle import circle_path
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._slicing import slice_path


class SafetyFunction(Model):
    """F of a surface, for `jit`, `vmap` and `grad`. Make one with `safety_function`.

    Fields are read continuously between their cells. A surface that misses the slope or crosses
    the base gives NaN, with a gradient of zero.
    """

    _method: SliceMethod
    _site: Site
    _origin: Float[Array, "2"]
    """The origin of the site's local frame, in the user's coordinates."""
    _sign: Float[Array, "2"]
    """The signs of x and y in the local frame, which may mirror the section."""
    _slices: int = eqx.field(static=True)

    @property
    def dimension(self) -> int:
        """The number of standard normals in `u`."""
        return self._site.dimension

    def circle(self, centre: Array, radius: Array, u: Array = None) -> Array:
        """Return the factor of safety of a circle.

        Args:
            centre: The centre (x, y), in m or ft.
            radius: The radius, in m or ft.
            u: A vector of `dimension` standard normals. Without it every property is at its mean.

        Returns:
            F in whichever direction of sliding gives the lower, or NaN if the circle has none.
        """
        centre = (jnp.asarray(centre, float) - self._origin) * self._sign
        model = in_precision(self, centre.dtype)
        path, valid = circle_path(
            model._site.section.ground, centre, jnp.asarray(radius, float), self._slices
        )
        return model._least_of_both_directions(path, valid, u)

    def polyline(self, points: Array, u: Array = None) -> Array:
        """Return the factor of safety of a surface through some points.

        Args:
            points: Rows of (x, y) in m or ft, whose x runs one way and whose ends lie on the
                ground.
            u: A vector of `dimension` standard normals. Without it every property is at its mean.

        Returns:
            F in whichever direction of sliding gives the lower, or NaN if the surface has none.
        """
        model, path = self._through(points)
        runs_one_way = (jnp.diff(path.x) * (path.x[-1] - path.x[0]) > 0).all()
        return model._least_of_both_directions(path, runs_one_way, u)

    def margins(self, points: Array, factor: Array, lam: Array, u: Array = None) -> Array:
        """Return Morgenstern and Price's moment and force margins.

        They are explicit in F and lambda, and both are zero at the solution. The method must be
        `MorgensternPrice` or `Spencer`.

        Args:
            points: Rows of (x, y) in m or ft, from toe to crest.
            factor: The trial factor of safety F.
            lam: The trial lambda, which scales the interslice shear.
            u: A vector of `dimension` standard normals. Without it every property is at its mean.

        Returns:
            The moment margin in kN m/m or lb ft/ft, then the force margin in kN/m or lb/ft. Each is
            resisting less driving.
        """
        model, path = self._through(points)
        if not isinstance(model._method, MorgensternPrice):
            raise InputError("method", "these margins belong to MorgensternPrice and Spencer")
        return model._method._equilibrium(
            settled(model._method, model._loaded(path, u)), factor, lam
        )

    def critical_acceleration(self, points: Array, u: Array = None) -> Array:
        """Return Chen's explicit critical acceleration Kc, less the applied kh.

        Args:
            points: Rows of (x, y) in m or ft, from toe to crest.
            u: A vector of `dimension` standard normals. Without it every property is at its mean.

        Returns:
            Kc - kh in g, which is negative at failure.
        """
        model, path = self._through(points)
        return CriticalAcceleration()._exact_margin(model._loaded(path, u), 1.0)

    def _through(self, points: Array) -> tuple["SafetyFunction", Path]:
        """Return this function in the precision of `points`, and the local path through them.

        Every segment is cut into the same number of pieces, to give at least the set number of
        slices.
        """
        points = (jnp.asarray(points, float) - self._origin[None]) * self._sign[None]
        pieces = -(-self._slices // (len(points) - 1))
        along = jnp.arange(pieces * (len(points) - 1) + 1, dtype=points.dtype) / pieces
        x, y = (
            jnp.interp(along, jnp.arange(len(points), dtype=points.dtype), points[:, k])
            for k in (0, 1)
        )
        return in_precision(self, points.dtype), polyline_path(x, y)

    def _loaded(self, path: Path, u: Array) -> Loaded:
        """Slice a path, and load the slices in the realisation `u`, or at mean values if that is None."""
        site = self._site.at_mean() if u is None else self._site
        u = jnp.asarray(jnp.zeros(0) if u is None else u, path.x.dtype)
        return load_at(site, slice_path(site, path), u, smooth=True)

    def _least_of_both_directions(self, path: Path, valid: Array, u: Array) -> Array:
        """Return the lower F of the two directions of sliding.

        It is NaN if the path is not `valid`, crosses the base, or has no solution.
        """
        site = self._site

        def factor(directed_path: Path) -> Array:
            return self._method._factor(self._loaded(directed_path, u))

        factors = jax.vmap(factor)(jax.tree.map(lambda *a: jnp.stack(a), path, path.reversed()))
        clearance = (path.y - elevation(site.section.base, path.x)).min()
        clears_base = clearance > -1e-5 * site.section.ground[-1, 0]
        least = jnp.where(jnp.isnan(factors), jnp.inf, factors).min()
        unsolved = jnp.isnan(factors).any() & jnp.isinf(least)
        return jnp.where(valid & clears_base & ~unsolved, least, jnp.nan)


@as_setup
def safety_function(
    slope: Slope, method: StabilityMethod | None = None, *, resolution: Resolution | None = None
) -> SafetyFunction:
    """Build the factor of safety by a method of slices, as a JAX function.

    Args:
        slope: The section to analyse. It must have no footing.
        method: A method of slices. By default `Bishop()`.
        resolution: How finely to discretise. By default it is chosen from the problem.

    Returns:
        F as a function of the surface and the soil, for `jit`, `vmap` and `grad`.
    """
    method = chosen_method(slope, method, None)
    if not method._kind.uses_slices:
        raise InputError("method", f"got {method.name}; it must be a method of slices")
    if slope.transient is not None or has_random_flow(slope):
        raise InputError("slope", "its water is not one fixed state, so use limit_state")
    site, setup = build_site(slope, resolution)
    origin = floats([setup.frame.x0, setup.frame.y0])
    sign = floats([setup.frame.sign, 1])
    return SafetyFunction(cast(SliceMethod, method), site, origin, sign, setup.slices)
