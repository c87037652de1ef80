"""A site's strength, stiffness and loads in some realisations, evaluated on the elements.

`loading` does this in traced code for sampling, and `loading_on_host` while a mesh is chosen.
"""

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
"""The modulus that replaces one drawn below zero, in kPa or psf. It is a millionth of any soil's."""
_LEAST_BULK = 0.004
"""The least value of 1 - 2 nu, which is reached at nu = 0.498. At zero the iteration would creep,
and this limit adds about 1% to a settlement."""
_UNDER_FOOTING = 2.0
"""The stress that a footing adds within its mechanism is taken as the weight of soil this many
footing widths deep."""
_POINTS = 4096
"""The number of points read in one call on the host. It is fixed so that every mesh shares the
compiled code."""


class _Soil(NamedTuple):
    """The soil at some points. Each array is shaped (*points, samples), with one sample if it is fixed."""

    cohesion: Array
    tan_phi: Array
    unit_weight: Array
    pore_pressure: Array
    vertical_stress: Array
    """The effective stress under the weight above."""
    compliances: tuple[Array, Array] | None
    """Strain over stress in plane strain, for the mean stress and for shear. Only a settlement
    needs them."""
    clipped: Array


class Loading(NamedTuple):
    """The strength and the loads of some realisations, scaled as `_elements` describes.

    Samples lie on the last axis, which has length 1 if they are all alike.

    Attributes:
        cohesion: c at each Gauss point.
        tan_phi: tan(phi) at each Gauss point.
        forces: The nodal forces, without the footing's `pressure` and the `shaking`. They include
            the pore pressure, so the stress that balances them is the effective stress.
        shaking: The nodal forces of kh acting toward +x, or None if there is no kh.
        vertical_stress: The effective stress under the weight above each Gauss point.
        compliances: Strain over stress for the mean stress and for shear, if there is a settlement.
        pressure: The pressure on the footing.
        settlement: The footing's settlement at which its pressure is sought.
        surcharge: The total vertical stress at the footing's level before the footing was placed.
        clipped: Whether any property was set to a limit of its range in each sample.
        model_factor: The factor by which F is multiplied.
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
    """Read the soil at the points (x, y), in each column of u."""
    state = site.realise(u)
    compliances = None
    soil, stress = on_level_bases(site, state, x, y)
    if SETTLEMENT in state.actions:
        modulus = site.bulk_at("youngs_modulus", state, x, y)
        poissons_ratio = site.bulk_at("poissons_ratio", state, x, y)
        shear_compliance = 2 * (1 + poissons_ratio) / jnp.maximum(modulus, _SOFTEST)
        compliances = (
            jnp.maximum(1 - 2 * poissons_ratio, _LEAST_BULK) * shear_compliance,
            shear_compliance,
        )
    unit_weight = unit_weight_at(site, state, x, y)
    pore_pressure = pore_pressure_at(site, state, soil, x, y)
    clipped = soil.clipped | state.clipped[None]
    return _Soil(
        soil.cohesion, soil.tan_phi, unit_weight, pore_pressure, stress, compliances, clipped
    )


def _pond_at(site: Site, u: Array, x: Array, y: Array) -> Array:
    return pond_at(site, site.realise(u), x, y)


def _actions(site: Site, u: Array) -> tuple[dict[str, Array], Array]:
    """Return the actions in each column of u, and the total vertical stress at any footing's level."""
    state = site.realise(u)
    if site.section.footing is None:
        return state.actions, trailing(0.0, 1)
    soil = _soil_at(site, u, site.section.footing[:1], site.section.footing[2:])
    return state.actions, (soil.vertical_stress + soil.pore_pressure)[0]


def _assembled(
    site: Site, elements: Elements, soil: _Soil, pond: Array, acting: tuple[dict[str, Array], Array]
) -> Loading:
    """Scale the soil's properties and sum the nodal forces, in NumPy or JAX.

    `soil` was read at the Gauss points and `pond` at the face points. `acting` comes from
    `_actions`.
    """
    xp = library_of(pond)
    count = len(elements.volumes)
    (actions, surcharge) = acting
    soil, pond = jax.tree.map(lambda a: a.reshape(count, -1, a.shape[-1]), (soil, pond))
    is_rigid = elements.is_rigid[:, None, None]
    is_block = elements.is_block[:, None, None]
    scales = elements.scales[..., None]
    zero = xp.zeros(1, pond.dtype)

    weights = xp.where(is_block, 0, soil.unit_weight) * elements.volumes[..., None]
    weights = times(xp.broadcast_to(elements.shapes.T, (count, *elements.shapes.T.shape)), weights)

    def inertia(along_x: Array, along_y: Array) -> Array:
        """Return the nodal forces of the weight times these coefficients along x and y."""
        body_forces = (
            weights[:, :, None] * xp.stack(xp.broadcast_arrays(along_x, along_y))[None, None]
        )
        return body_forces.reshape(count, -1, body_forces.shape[-1]) * elements.is_free[..., None]

    forces = inertia(zero, actions.get(KV, zero) - 1)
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
        shaking=inertia(actions[KH], zero) if KH in actions else None,
        vertical_stress=soil.vertical_stress * scales,
        compliances=jax.tree.map(lambda compliance: compliance * softness, soil.compliances),
        pressure=actions.get(FOOTING_PRESSURE, zero),
        settlement=actions.get(SETTLEMENT, zero),
        surcharge=surcharge,
        clipped=(soil.clipped & ~is_rigid).any(axis=(0, 1)),
        model_factor=actions.get(MODEL_FACTOR, zero + 1),
    )


def loading(site: Site, elements: Elements, u: Array) -> Loading:
    """Return the `Loading` in each column of u, in traced code."""
    soil = _soil_at(site, u, *elements.points.reshape(-1, 2).T)
    pond = _pond_at(site, u, *elements.face_points.reshape(-1, 2).T)
    return _assembled(site, elements, soil, pond, _actions(site, u))


@partial(compiled, brief=True)
def _read(site: Site, u: Array, points: Array) -> tuple[_Soil, Array]:
    """Return the soil and the pressure of standing water at a batch of points."""
    return _soil_at(site, u, *points.T), _pond_at(site, u, *points.T)


_read_actions = compiled(_actions, brief=True)


def loading_on_host(site: Site, elements: Elements, u: Array) -> Loading:
    """Return the `Loading` in each column of u, as NumPy arrays. Call it inside `as_setup`."""
    detached = Detached.of(padded(site), np.float64)
    padded_site = detached.model
    u = detached.inputs(u)
    at_gauss_points, at_faces = (
        in_batches(partial(_read, padded_site, u), points.reshape(-1, 2), _POINTS)
        for points in (elements.points, elements.face_points)
    )
    acting = to_numpy(_read_actions(padded_site, u))
    return _assembled(site, elements, at_gauss_points[0], at_faces[1], acting)


def mean_strength(site: Site, points: Array) -> Array:
    """Return the shear strength under the overburden, at points shaped (..., 2).

    Nothing in the site may be random.
    """
    read = partial(_read, padded(site), np.zeros((0, 1)))
    soil = in_batches(read, points.reshape(-1, 2), _POINTS)[0]
    stress = soil.vertical_stress
    if site.section.footing is not None:
        stress = stress + _UNDER_FOOTING * site.section.footing[1] * soil.unit_weight
    return (soil.cohesion + soil.tan_phi * stress).reshape(points.shape[:-1])
