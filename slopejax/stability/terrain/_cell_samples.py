"""The scrambled Sobol points that every cell of a terrain meets, for shallow slides."""

from typing import Any

import jax
import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import is_random
from slopejax.fields._variables import correlated_sets, marginal_of
from slopejax.reliability._estimate import require_dimension
from slopejax.site._soil import correlations_among, distributions_of
from slopejax.site._transient import RAIN_FACTOR
from slopejax.site.terrain._build import TerrainSetup, point_laws
from slopejax.site.terrain._soils import limited_actions
from slopejax.site.terrain._terrain import actions_of
from slopejax.stability.terrain._cells import Points

_FLOWS = 64
"""The realisations of the flow, if it is random. Each is met by an equal share of the samples."""


@as_setup
def points_of(setup: TerrainSetup, samples: int, seed: int) -> tuple[Points, Array | None]:
    """Return the realisations, and for each of the flow's its factors on the permeabilities and the rain."""
    ground = setup.ground
    soils = [setup.terrain.soils[layer.number].soil for layer in ground.layers]
    laws = actions_of(setup.terrain)
    has_flow = setup.terrain.transient is not None
    sets = [([key], np.ones((1, 1))) for key, law in laws.items() if is_random(law)]
    for layer, soil in zip(ground.layers, soils, strict=True):
        own = {
            name: law
            for name, law in distributions_of(soil).items()
            if name == "permeability" and has_flow
        }
        own |= point_laws(soil)
        pairs = correlations_among(soil, own)
        laws |= {f"soil.{layer.number}.{name}": law for name, law in own.items()}
        for names, matrix in correlated_sets(own, pairs, soil.correlation_space == "physical"):
            sets.append(([f"soil.{layer.number}.{name}" for name in names], matrix))
    keys = [key for names, _ in sets for key in names]
    require_dimension(len(keys))
    of_flow = np.array([key == RAIN_FACTOR or key.endswith("permeability") for key in keys], bool)
    flows = min(_FLOWS, samples) if of_flow.any() else 1
    u = np.empty((len(keys), flows, samples // flows))
    for chosen, shape in (of_flow, (flows, 1)), (~of_flow, u.shape[1:]):
        if chosen.any():
            sobol = scipy.stats.qmc.Sobol(
                chosen.sum(), rng=np.random.default_rng([seed, len(shape), shape[1]])
            )
            u[chosen] = scipy.special.ndtri(sobol.random(shape[0] * shape[1]).clip(1e-9)).T.reshape(
                -1, *shape
            )
    # A permeability comes first in its set, so that it depends on no sample of the strength.
    roots = [np.linalg.cholesky(matrix + 1e-10 * np.eye(len(matrix))) for _, matrix in sets]
    z = dict(zip(keys, np.tensordot(scipy.linalg.block_diag(*roots), u, 1)[:, None], strict=True))

    def value(key: str) -> Array:
        marginal: Any = marginal_of(laws[key])
        return (
            np.asarray(marginal.shape.from_normal(z[key], *marginal.moments(0.0, 0.0)))
            if key in z
            else marginal.mean
        )

    actions = jax.tree.map(
        np.asarray, limited_actions({key: value(key) for key in ground.usual})[0]
    )
    normals = tuple(
        {name: z[key] for name in layer.marginals if (key := f"soil.{layer.number}.{name}") in z}
        for layer in ground.layers
    )
    if not of_flow.any():
        return Points(actions, normals), None
    factors = [
        value(key) / laws[key].mean if key in z else 1.0
        for key in (f"soil.{layer.number}.permeability" for layer in ground.layers)
    ]
    by_flow = [
        np.broadcast_to(factor, (1, *u.shape[1:]))[0, :, 0]
        for factor in (*factors, actions[RAIN_FACTOR])
    ]
    return Points(actions, normals), np.maximum(np.column_stack(by_flow), 1e-6)
