"""A site's strength, stiffness and loads in some realisations, on the elements."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, library_of, to_numpy, trailing
from slopejax.execution._compile import compiled, in_batches
from slopejax.fields._synthesis import Detached
from slopejax.physics._forces import FOOTING_PRESSURE, KH, KV, MODEL_FACTOR, SETTLEMENT
from slopejax.site._padded import padded
from slopejax.site._site import Site
from slopejax.site._stresses import on_level_bases, pond_at, pore_pressure_at, unit_weight_at
from slopejax.stability.finite_elements._elements import Elements, times

_UNBREAKABLE = 1e12
"""The cohesion of a rigid element, in kPa or psf. Its square is still finite in single precision."""
_SOFTEST = 1e-3
"""Stands for a modulus that was drawn below zero, in kPa or psf: a millionth of any soil's."""
_LEAST_BULK = 0.004
"""1 - 2 nu, as at nu = 0.498. With none the iteration creeps; this adds about 1% to a settlement."""
_UNDER_FOOTING = 2.0
"""Widths of soil whose weight stands for the stress that a footing adds within its mechanism."""
_POINTS = 4096
"""Read in one call on the host, so that every mesh shares the compiled code."""


class _Soil(NamedTuple):
    """At some points, each shaped (*points, samples), or with one sample if it is fixed."""

    cohesion: Array
    tan_phi: Array
    unit_weight: Array
    pore_pressure: Array
    vertical_stress: Array
    """The effective stress under the weight above."""
    compliances: tuple[Array, Array] | None
    """Strain over stress in plane strain: for the mean stress, and for shear."""
    clipped: Array


class Loading(NamedTuple):
    """Scaled as `Elements` describes, with samples on the last axis, or one if they are all alike.

    `forces` hold the pore pressure, so the stress that balances them is the effective one. They leave
    out the footing's `pressure`, and the `shaking` of kh, which is given toward +x. `surcharge` is the
    stress that the footing's level had before it.
    """

    cohesion: Array
    tan_phi: Array
    forces: Array
    shaking: Array | None
    vertical_stress: Array
    compliances: tuple[Array, Array] | None
    pressure: Array
    settlement: Array
    surcharge: Array
    clipped: Array
    model_factor: Array


def _soil_at(site: Site, u: Array, x: Array, y: Array) -> _Soil:
    state = site.realise(u)
    compliances = None
    soil, stress = on_level_bases(site, state, x, y)
    if SETTLEMENT in state.actions:
        modulus = site.bulk_at("youngs_modulus", state, x, y)
        ratio = site.bulk_at("poissons_ratio", state, x, y)
        shear = 2 * (1 + ratio) / jnp.maximum(modulus, _SOFTEST)
        compliances = jnp.maximum(1 - 2 * ratio, _LEAST_BULK) * shear, shear
    weight = unit_weight_at(site, state, x, y)
    pore = pore_pressure_at(site, state, soil, x, y)
    clipped = soil.clipped | state.clipped[None]
    return _Soil(soil.cohesion, soil.tan_phi, weight, pore, stress, compliances, clipped)


def _pond_at(site: Site, u: Array, x: Array, y: Array) -> Array:
    return pond_at(site, site.realise(u), x, y)


def _actions(site: Site, u: Array) -> tuple[dict[str, Array], Array]:
    """With the total vertical stress at the level of any footing."""
    state = site.realise(u)
    if site.section.footing is None:
        return state.actions, trailing(0.0, 1)
    soil = _soil_at(site, u, site.section.footing[:1], site.section.footing[2:])
    return state.actions, (soil.vertical_stress + soil.pore_pressure)[0]


def _assembled(
    site: Site, elements: Elements, soil: _Soil, pond: Array, acting: tuple[dict[str, Array], Array]
) -> Loading:
    xp = library_of(pond)
    count = len(elements.volumes)
    (actions, surcharge) = acting
    soil, pond = jax.tree.map(lambda a: a.reshape(count, -1, a.shape[-1]), (soil, pond))
    is_rigid = elements.is_rigid[:, None, None]
    is_block = elements.is_block[:, None, None]
    scales = elements.scales[..., None]
    none = xp.zeros(1, pond.dtype)

    weights = xp.where(is_block, 0, soil.unit_weight) * elements.volumes[..., None]
    weights = times(xp.broadcast_to(elements.shapes.T, (count, *elements.shapes.T.shape)), weights)

    def inertia(along_x: Array, along_y: Array) -> Array:
        body = weights[:, :, None] * xp.stack(xp.broadcast_arrays(along_x, along_y))[None, None]
        return body.reshape(count, -1, body.shape[-1]) * elements.is_free[..., None]

    forces = inertia(none, actions.get(KV, none) - 1)
    pore = xp.where(is_block, 0, soil.pore_pressure) * scales
    forces = forces + times(elements.strains[:, : pore.shape[1]].mT, pore)
    forces = forces + times(elements.pushes, pond)
    for number, key in enumerate(site.section.load_keys):
        forces = forces + elements.loads[..., number, None] * actions[key][None, None]

    softness = xp.where(is_rigid, 0, elements.volumes[..., None] / scales**2)
    return Loading(
        cohesion=xp.where(is_rigid, _UNBREAKABLE, soil.cohesion * scales),
        tan_phi=xp.where(is_rigid, 0, soil.tan_phi),
        forces=forces,
        shaking=inertia(actions[KH], none) if KH in actions else None,
        vertical_stress=soil.vertical_stress * scales,
        compliances=jax.tree.map(lambda each: each * softness, soil.compliances),
        pressure=actions.get(FOOTING_PRESSURE, none),
        settlement=actions.get(SETTLEMENT, none),
        surcharge=surcharge,
        clipped=(soil.clipped & ~is_rigid).any(axis=(0, 1)),
        model_factor=actions.get(MODEL_FACTOR, none + 1),
    )


def loading(site: Site, elements: Elements, u: Array) -> Loading:
    """Traced, for the columns of u."""
    soil = _soil_at(site, u, *elements.points.reshape(-1, 2).T)
    pond = _pond_at(site, u, *elements.face_points.reshape(-1, 2).T)
    return _assembled(site, elements, soil, pond, _actions(site, u))


@partial(compiled, brief=True)
def _read(site: Site, u: Array, points: Array) -> tuple[_Soil, Array]:
    return _soil_at(site, u, *points.T), _pond_at(site, u, *points.T)


_read_actions = compiled(_actions, brief=True)


def loading_on_host(site: Site, elements: Elements, u: Array) -> Loading:
    """Call it inside `as_setup`."""
    held = Detached.of(padded(site), np.float64)
    larger = held.model
    u = held.inputs(u)
    soil, faces = (
        in_batches(partial(_read, larger, u), points.reshape(-1, 2), _POINTS)
        for points in (elements.points, elements.face_points)
    )
    return _assembled(site, elements, soil[0], faces[1], to_numpy(_read_actions(larger, u)))


def mean_strength(site: Site, points: Array) -> Array:
    """Under the overburden, at points shaped (..., 2) of a site in which nothing is random."""
    read = partial(_read, padded(site), np.zeros((0, 1)))
    soil = in_batches(read, points.reshape(-1, 2), _POINTS)[0]
    stress = soil.vertical_stress
    if site.section.footing is not None:
        stress = stress + _UNDER_FOOTING * site.section.footing[1] * soil.unit_weight
    return (soil.cohesion + soil.tan_phi * stress).reshape(points.shape[:-1])
