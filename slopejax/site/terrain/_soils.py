"""The random variables of a terrain, and its soils' properties at any points of a realisation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, library_of, trailing
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._karhunen_loeve import retained_share
from slopejax.fields._variables import Variables, build_variables
from slopejax.fields._volume import Box, VolumeField
from slopejax.physics._forces import KV
from slopejax.physics._pore_pressure import RISE
from slopejax.physics._strength import FRICTION_ANGLES, NOT_NEGATIVE, tan_of_degrees
from slopejax.site._soil import correlations_among
from slopejax.site._soils import clipped_to
from slopejax.site.terrain._build import TerrainSetup, point_laws
from slopejax.site.terrain._ground import Actions, Ground, Places
from slopejax.site.terrain._terrain import actions_of

_LIMITS = {"friction_angle": FRICTION_ANGLES, "ru": (0.0, 1.0)}


class Drawn(NamedTuple):
    """A random property in one realisation or several: its `normals` in the cells of any `box`, and the share
    of their variance that is `retained`.
    """

    normals: Array
    box: Box | None
    retained: Array


class Draw(NamedTuple):
    """A realisation: the `actions`, and for each layer its random `properties` by name."""

    actions: Actions
    properties: tuple[dict[str, Drawn], ...]

    @classmethod
    def at_mean(cls, ground: Ground) -> "Draw":
        return cls(ground.usual, tuple({} for _ in ground.layers))


class TerrainSoils(eqx.Module):
    """The variables of each layer, and then those of the `actions`, in the order of u."""

    soils: tuple[Variables, ...]
    actions: Variables

    @classmethod
    def of(
        cls,
        setup: TerrainSetup,
        expansion: Callable[[int, CorrelationModel], Any],
        converts: bool = True,
    ) -> "TerrainSoils":
        """Return a terrain's variables. `expansion(layer, model)` gives each field in turn.

        Unless it `converts` them, physical correlations are taken as those of the underlying normals.
        """
        soils = []
        for index, layer in enumerate(setup.ground.layers):
            soil = setup.terrain.soils[layer.number].soil
            laws = point_laws(soil)
            pairs = correlations_among(soil, laws)
            is_physical = converts and soil.correlation_space == "physical"
            expand = partial(expansion, index)
            soils.append(build_variables(laws, pairs, is_physical, expand, setup.origin[2]))
        return cls(tuple(soils), build_variables(actions_of(setup.terrain)))

    @property
    def dimension(self) -> int:
        return sum(variables.dimension for variables in (*self.soils, self.actions))

    def draw(self, u: Array) -> tuple[Draw, Array]:
        """Return the realisations in the columns of u, and whether an action in each was set to a limit."""
        properties = []
        start = 0
        for variables in self.soils:
            normals = variables.normals(u[start : start + variables.dimension])
            start += variables.dimension
            properties.append(
                {
                    name: Drawn(
                        normals[name],
                        field._grid if isinstance(field, VolumeField) else None,
                        retained_share(field),
                    )
                    for name, field in variables.fields().items()
                }
            )
        drawn = self.actions.scalars(u[start:])
        actions, is_clipped = limited_actions(drawn)
        return Draw(actions, tuple(properties)), is_clipped


def limited_actions(drawn: Actions) -> tuple[Actions, Array]:
    """Raise to 0 the actions that cannot be negative. Also return whether any was, in each sample."""
    is_signed = RISE, KV
    actions = {
        key: value if key in is_signed else clipped_to(value, NOT_NEGATIVE)
        for key, value in drawn.items()
    }
    return actions, sum(actions[key] != drawn[key] for key in drawn) > 0


def limited(name: str, value: Array) -> Array:
    """Return a drawn property within its limits."""
    return clipped_to(value, _LIMITS.get(name, NOT_NEGATIVE))


def strength_from(values: dict[str, Array]) -> tuple[Array, Array, Array]:
    """Return c, tan(phi) and ru, from a soil's properties by their names."""
    if (tan_phi := values.get("tan_friction_angle")) is None:
        angle = values["friction_angle"]
        tan_phi = np.tan(np.radians(angle)) if library_of(angle) is np else tan_of_degrees(angle)
    return values["cohesion"], tan_phi, values["ru"]


def of_layers(layer: Array, values: Sequence[Array]) -> Array:
    """Return, at each point, the one of some values that belongs to its `layer`."""
    xp = library_of(layer)
    chosen = values[0]
    for index, value in enumerate(values[1:], 1):
        chosen = xp.where(
            trailing(layer == index, max(np.ndim(value) - layer.ndim, 0)), value, chosen
        )
    return chosen


def strength_at(
    ground: Ground, draw: Draw, layer: Array, places: Places, point: tuple[Array, ...], depth: Array
) -> tuple[Array, ...]:
    """Return c, tan(phi) and ru in one realisation, at local points (x, y, z) that lie at some `depth`."""
    by_layer = []
    for soil, properties in zip(ground.layers, draw.properties, strict=True):
        values = {}
        for name, marginal in soil.marginals.items():
            values[name], deviation = soil.moments(name, places, depth, point[2])
            if (drawn := properties.get(name)) is not None:
                assert marginal.shape is not None
                normals = jnp.asarray(drawn.normals)[
                    0 if drawn.box is None else drawn.box.locate(*point)
                ]
                value = marginal.shape.from_normal(normals, values[name], deviation, drawn.retained)
                values[name] = limited(name, value)
        by_layer.append(strength_from(values))
    return tuple(of_layers(layer, values) for values in zip(*by_layer, strict=True))
