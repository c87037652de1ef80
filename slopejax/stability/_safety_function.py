"""The factor of safety as a pure JAX function of the surface and the soil, slicing included."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, Model, floats, in_precision
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup
from slopejax.site._build import build_site
from slopejax.site._lines import elevation
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import chosen_method
from slopejax.stability._critical_acceleration import CriticalAcceleration
from slopejax.stability._model import StabilityMethod
from slopejax.stability._morgenstern_price import MorgensternPrice
from slopejax.stability._objective import load_at
from slopejax.stability._slice_method import Loaded, SliceMethod
from slopejax.surfaces._circle import circle_path
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._slicing import slice_path


class SafetyFunction(Model):
    """F of a surface, for `jit`, `vmap` and `grad`. Make one with `safety_function`.

    `u` is a vector of `dimension` standard normals; without it every property is at its mean.
    Fields are read continuously between their cells. A surface that misses the slope or crosses
    the base gives NaN, with a gradient of zero.
    """

    _method: SliceMethod
    _site: Site
    _origin: Float[Array, "2"]
    _sign: Float[Array, "2"]
    _slices: int = eqx.field(static=True)

    @property
    def dimension(self) -> int:
        return self._site.dimension

    def circle(self, centre: Array, radius: Array, u: Array = None) -> Array:
        centre = (jnp.asarray(centre, float) - self._origin) * self._sign
        model = in_precision(self, centre.dtype)
        path, valid = circle_path(
            model._site.section.ground, centre, jnp.asarray(radius, float), self._slices
        )
        return model._either_way(path, valid, u)

    def polyline(self, points: Array, u: Array = None) -> Array:
        """F of the surface through `points`, whose x runs one way and whose ends lie on the ground."""
        model, path = self._through(points)
        return model._either_way(path, (jnp.diff(path.x) * (path.x[-1] - path.x[0]) > 0).all(), u)

    def margins(self, points: Array, factor: Array, lam: Array, u: Array = None) -> Array:
        """Morgenstern and Price's moment and force margins, for `points` from toe to crest.

        They are explicit in the trial `factor` F and `lam`, and both are zero at the solution.
        """
        model, path = self._through(points)
        if not isinstance(model._method, MorgensternPrice):
            raise InputError("method", "these margins belong to MorgensternPrice and Spencer")
        return model._method._equilibrium(model._loaded(path, u), factor, lam)

    def critical_acceleration(self, points: Array, u: Array = None) -> Array:
        """Chen's explicit Kc, less the applied kh, for `points` from toe to crest."""
        model, path = self._through(points)
        return CriticalAcceleration()._margin(model._loaded(path, u), 1.0)

    def _through(self, points: Array) -> tuple["SafetyFunction", Path]:
        points = (jnp.asarray(points, float) - self._origin[None]) * self._sign[None]
        parts = -(-self._slices // (len(points) - 1))
        along = jnp.arange(parts * (len(points) - 1) + 1, dtype=points.dtype) / parts
        x, y = (
            jnp.interp(along, jnp.arange(len(points), dtype=points.dtype), points[:, k])
            for k in (0, 1)
        )
        return in_precision(self, points.dtype), polyline_path(x, y)

    def _loaded(self, path: Path, u: Array) -> Loaded:
        site = self._site.at_mean() if u is None else self._site
        u = jnp.asarray(jnp.zeros(0) if u is None else u, path.x.dtype)
        return load_at(site, slice_path(site, path), u, smooth=True)

    def _either_way(self, path: Path, valid: Array, u: Array) -> Array:
        site = self._site

        def factor(one: Path) -> Array:
            return self._method._factor(self._loaded(one, u))

        both = jax.vmap(factor)(jax.tree.map(lambda *a: jnp.stack(a), path, path.reversed()))
        clear = (path.y - elevation(site.section.base, path.x)).min() > -1e-5 * site.section.ground[
            -1, 0
        ]
        least = jnp.where(jnp.isnan(both), jnp.inf, both).min()
        unsolved = jnp.isnan(both).any() & jnp.isinf(least)
        return jnp.where(valid & clear & ~unsolved, least, jnp.nan)


@as_setup
def safety_function(
    slope: Slope, method: StabilityMethod | None = None, *, resolution: Resolution | None = None
) -> SafetyFunction:
    """The factor of safety by a method of slices (Bishop's by default), as a JAX function."""
    method = chosen_method(slope, method, None)
    if not isinstance(method, SliceMethod):
        raise InputError("method", f"got {method.name}; it must be a method of slices")
    site, survey = build_site(slope, resolution)
    origin, sign = floats([survey.frame.x0, survey.frame.y0]), floats([survey.frame.sign, 1])
    return SafetyFunction(method, site, origin, sign, survey.slices)
