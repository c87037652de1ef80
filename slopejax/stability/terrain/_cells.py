"""The stresses on the planes of the cells of a terrain, in compiled code. Depths are vertical."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._retention import Curve
from slopejax.site._locator import rows
from slopejax.site.terrain._ground import Actions, Ground, Places
from slopejax.site.terrain._soils import limited, of_layers, strength_from
from slopejax.stability._infinite_slope import on_a_plane
from slopejax.stability.terrain._wetting import LEVELS
from slopejax_kernels.kronecker import product

INSIDE = 1 - 1e-4
"""A plane at the bottom of a soil lies at this share of that depth."""
_NO_SHEAR = 1e-6
_AT_ONCE = 6
"""This many planes are met in one pass over the samples."""


class Cells(NamedTuple):
    """Some cells: their `number` in the grid, the `slope` of their ground, and the `kind` of their column."""

    number: Array
    slope: Array
    kind: Array


class Suctions(NamedTuple):
    """For each layer: the `tan` of its angle of suction, whether it counts suction by its effective
    saturation instead (`is_effective`), the `most` suction that counts, and its retention `curve`.
    """

    tan: Array
    is_effective: Array
    most: Array
    curve: Curve | None


class Setting(NamedTuple):
    """The `ground`, any `suctions`, the `shares` of the depth at which planes lie, the `least_depth` along
    the normal, and whether any strength `has_trend`.
    """

    ground: Ground
    suctions: Suctions | None
    shares: Array
    least_depth: Array
    has_trend: bool


class Points(NamedTuple):
    """Some realisations, shaped (flows, samples of each): the `actions`, and each layer's `normals`."""

    actions: Actions
    normals: tuple[dict[str, Array], ...]


def at_centres(ground: Ground, numbers: Array) -> Places:
    size = ground.surface.shape[1]
    return ground.places(
        *((part * ground.cell_size).astype(ground.surface.dtype) for part in divmod(numbers, size))
    )


def _over_planes(
    setting: Setting, cells: Cells, points: Points, changes: Array, start: Any, step: Any
) -> Any:
    """Fold `step(state, depth, strength, shear)` over the planes of some cells.

    Its arrays are shaped (cells, flows or times, samples). `changes` are those of `Wetting`, shaped (classes,
    levels, flows or times), or None for still water.
    """
    ground = setting.ground
    places = at_centres(ground, cells.number[:, None, None])
    surface = places.nearest(ground.surface)
    thickness = surface - places.read(ground.floor)
    tops = ground.top_depths(places, surface)
    cos = jax.lax.rsqrt(1 + cells.slope**2)[:, None, None]
    sin = cos * cells.slope[:, None, None]
    actions = points.actions
    water_depth = ground.water_depth(places, surface, actions)
    water_depth = None if water_depth is None else jnp.maximum(water_depth, 0)
    bottoms = [jnp.minimum(top, thickness) for top in tops[1:]]
    depths = INSIDE * jnp.concatenate(
        [setting.shares[:, None, None, None] * thickness[None], *(b[None] for b in bottoms)]
    )

    def on_plane(state: Any, depth: Array) -> tuple[Any, None]:
        above = ground.overburden(places, tops, depth, water_depth, actions)
        by_layer = []
        for layer, normals in zip(ground.layers, points.normals, strict=True):
            values = {}
            for name, marginal in layer.marginals.items():
                is_uniform = name not in layer.means and not setting.has_trend
                where = (0.0, marginal.datum) if is_uniform else (depth, surface - depth)
                values[name], deviation = layer.moments(name, places, *where)
                if name in normals:
                    shape: Any = marginal.shape
                    values[name] = limited(
                        name, shape.from_normal(normals[name], values[name], deviation)
                    )
            by_layer.append(jax.lax.optimization_barrier(strength_from(values)))
        cohesion, tan_phi, ru = (
            of_layers(above.layer, values) for values in zip(*by_layer, strict=True)
        )
        pore = ru * above.stress
        if water_depth is not None:
            head = depth - water_depth
            if changes is not None:
                level = depth[:, 0, 0] / thickness[:, 0, 0] * LEVELS
                upper = jnp.clip(jnp.nan_to_num(level).astype(jnp.int32), 0, LEVELS - 1)
                table = changes.reshape(-1, changes.shape[-1])
                first, second = (rows(table, cells.kind * (LEVELS + 1) + upper + k) for k in (0, 1))
                head = (
                    head
                    + thickness * (first + (level - upper)[:, None] * (second - first))[..., None]
                )
            head = head * cos**2
            water = ground.water_unit_weight * jnp.maximum(head, 0)
            if setting.suctions is not None:
                own = jax.tree.map(lambda values: rows(values, above.layer), setting.suctions)
                suction = jnp.minimum(ground.water_unit_weight * jnp.maximum(-head, 0), own.most)
                if own.curve is not None:
                    water = water - own.is_effective * own.curve.at(head).saturation * suction
                cohesion = cohesion + jax.lax.optimization_barrier(own.tan * suction)
            pore = pore + jax.lax.optimization_barrier(water)
        shear, normal = on_a_plane(above.stress * cos, sin, cos, actions)
        strength = actions.get(MODEL_FACTOR, 1.0) * (
            cohesion + jnp.maximum(normal - pore, 0) * tan_phi
        )
        counts = depth * cos > setting.least_depth
        return step(state, depth, strength, jnp.where(counts, shear, 0)), None

    return jax.lax.scan(on_plane, start, depths, unroll=_AT_ONCE)[0]


@partial(compiled, on_device=True)
def least_factors(setting: Setting, cells: Cells, changes: Array) -> tuple[Array, Array]:
    """Return the least F of each cell at each time, and the depth of its plane."""
    points = Points(setting.ground.usual, tuple({} for _ in setting.ground.layers))
    shape = len(cells.number), 1 if changes is None else changes.shape[-1], 1

    def step(
        state: tuple[Array, Array], depth: Array, strength: Array, shear: Array
    ) -> tuple[Array, Array]:
        factor = jnp.where(shear > _NO_SHEAR, strength / shear, jnp.inf)
        is_weaker = (factor < state[0] * (1 - 1e-6)) | jnp.isnan(factor)
        return jnp.where(is_weaker, factor, state[0]), jnp.where(is_weaker, depth, state[1])

    factors, depths = _over_planes(
        setting, cells, points, changes, (jnp.full(shape, jnp.inf), jnp.zeros(shape)), step
    )
    return factors[..., 0], depths[..., 0]


@partial(compiled, on_device=True)
def failures(
    setting: Setting, cells: Cells, points: Points, changes: Array, shape: tuple[int, int]
) -> Array:
    """Return how many samples have failed in each cell by each time. One without a flow counts as failed."""

    def step(failed: Array, depth: Array, strength: Array, shear: Array) -> Array:
        return jnp.where(strength >= shear, failed, 1.0)

    def by_time(failed: Array, at_time: Array) -> tuple[Array, Array]:
        failed = _over_planes(setting, cells, points, at_time, failed, step)
        return failed, product(failed.reshape(len(failed), -1), jnp.ones((failed[0].size, 1)))[:, 0]

    start = jnp.zeros((len(cells.number), *shape))
    return jax.lax.scan(by_time, start, changes, 1 if changes is None else None)[1].T
