"""The factor of safety as a pure JAX function of the surface and the soil, slicing included."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, Model, floats, in_precision
from slopejax._errors import InputError
from slopejax.execution._compile import in_float64
from slopejax.site._build import build_site
from slopejax.site._lines import elevation
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import chosen_method
from slopejax.stability._model import StabilityMethod
from slopejax.stability._objective import load_at
from slopejax.stability._slice_method import SliceMethod
from slopejax.surfaces._circle import circle_path
from slopejax.surfaces._paths import Path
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

    def _either_way(self, path: Path, valid: Array, u: Array) -> Array:
        site = self._site.at_mean() if u is None else self._site
        u = jnp.asarray(jnp.zeros(0) if u is None else u, path.x.dtype)

        def factor(one: Path) -> Array:
            return self._method._factor(load_at(site, slice_path(site, one), u, smooth=True))

        both = jax.vmap(factor)(jax.tree.map(lambda *a: jnp.stack(a), path, path.reversed()))
        clear = (path.y - elevation(site.section.base, path.x)).min() > -1e-5 * site.section.ground[
            -1, 0
        ]
        return jnp.where(valid & clear, jnp.nanmin(both), jnp.nan)


@in_float64
def safety_function(
    slope: Slope, method: StabilityMethod | None = None, *, resolution: Resolution | None = None
) -> SafetyFunction:
    """The factor of safety by a method of slices (Bishop's by default), as a JAX function."""
    method = chosen_method(method, None)
    if not isinstance(method, SliceMethod):
        raise InputError("method", f"got {method.name}; it must be a method of slices")
    site, survey = build_site(slope, resolution)
    origin, sign = floats([survey.frame.x0, survey.frame.y0]), floats([survey.frame.sign, 1])
    return SafetyFunction(method, site, origin, sign, survey.slices)
