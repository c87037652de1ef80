"""The flow of a slope as a function of its random soils, and its history at mean values."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.physics._retention import RETENTION_LIMITS
from slopejax.site._locator import rows
from slopejax.site._realisation import Realisation
from slopejax.site._transient import RAIN_FACTOR
from slopejax.site.flow._derivatives import Shared, heads_of, histories_of
from slopejax.site.flow._equations import Conditions
from slopejax.site.flow._grids import Layout
from slopejax.site.flow._stepping import Histories, Schedule

_TIGHTEST = 1e-6
"""A permeability that is drawn below this share of its mean, as a normal one may be, is raised to it."""
_LEAST_CAPACITY = 1e-3
"""Random water contents that lie closer together than this, or out of order, are moved this far apart."""


class Drawn(Protocol):
    """The part of a `Site` that a flow reads."""

    def drawn_at(self, name: str, state: Realisation, x: Array, y: Array, soil: Array) -> Array: ...


class FlowModel(eqx.Module):
    """A network with its schedule, and the means to give it the conditions of any realisation.

    Attributes:
        layout: The network, and where it reads the soil.
        schedule: Its times, rain and levels.
        initial: A guess at the steady pressure heads at the start.
        element_points: The points over which each element's permeability is averaged, (points, elements, 2).
        element_soils: The soil of each element.
        means: The mean of each property at the points where it is read, by its name. They have no `n` if no
            soil has one.
        is_drawn: For each property that is random in any soil, whether it is in each.
        is_exponential: Whether each store has the exponential law, if the soils have both.
        lifts: For the key of each action that moves a boundary's level, how far a unit of it moves each.
        usual_actions: The values of those actions, and of the factor on the rain, that the schedule has.
        drain: The outflow of node 0 for a unit permeability of element 0, if it drains freely.
        has_random_rain: Whether the factor on the rain is random.
    """

    layout: Layout
    schedule: Schedule
    initial: Float[Array, " nodes"]
    element_points: Float[Array, "points elements 2"]
    element_soils: Int[Array, " elements"]
    means: dict[str, Array]
    is_drawn: dict[str, Array]
    is_exponential: Bool[Array, " stores"] | None
    lifts: dict[str, Array]
    usual_actions: dict[str, Array]
    drain: Float[Array, ""] | None = None
    has_random_rain: bool = eqx.field(static=True, default=False)

    @property
    def _shared(self) -> Shared:
        return self.layout.network, self.schedule, self.initial

    @property
    def is_random(self) -> bool:
        """Whether the flow differs between realisations."""
        return bool(self.is_drawn or self.lifts or self.has_random_rain)

    def conditions(self, site: Drawn | None, state: Realisation | None) -> tuple[Conditions, Array]:
        """Return the conditions in a batch of realisations, and whether each had a value set to a limit.

        Without a site, they are those of the soils' means.
        """
        layout = self.layout
        actions: Mapping[str, Any] = {} if state is None else state.actions
        clipped = [jnp.zeros(1, bool)]

        def read(name: str, points: Array, soils: Array) -> Array:
            means = self.means[name][..., None]
            if site is None or state is None or name not in self.is_drawn:
                return means
            drawn = site.drawn_at(name, state, points[..., 0], points[..., 1], soils)
            return jnp.where(rows(self.is_drawn[name], soils)[..., None], drawn, means)

        def limited(values: Array, low: Array, high: Array = jnp.inf) -> Array:
            is_outside = (values < low) | (values > high)
            clipped.append(is_outside.reshape(-1, values.shape[-1]).any(axis=0))
            return jnp.where(is_outside, jnp.clip(values, low, high), values)

        def of_stores(name: str) -> Array:
            key = f"retention.{name}"
            if key not in self.means:
                return None
            return limited(
                read(key, layout.store_points, layout.store_soils), *RETENTION_LIMITS[key]
            )

        soils = jnp.broadcast_to(self.element_soils[None], self.element_points.shape[:2])
        least = _TIGHTEST * self.means["permeability"][..., None]
        logs = jnp.log(limited(read("permeability", self.element_points, soils), least))
        permeabilities = jnp.exp(sum(jnp.unstack(logs)) / len(logs))
        sides = zip(layout.edge_elements, layout.edge_parts, strict=True)
        capacity = limited(of_stores("saturated") - of_stores("residual"), _LEAST_CAPACITY)
        lifts = jnp.zeros((self.schedule.levels.shape[-1], 1), logs.dtype)
        for key, shares in self.lifts.items():
            if key in actions:
                lifts = lifts + shares[:, None] * (actions[key] - self.usual_actions[key])[None]
        factor = actions.get(RAIN_FACTOR, self.usual_actions[RAIN_FACTOR][None])
        drains = None
        if self.drain is not None:
            is_lowest = (jnp.arange(layout.network.size) == 0)[:, None]
            drains = jnp.where(is_lowest, self.drain * permeabilities[:1], 0)
        conditions = Conditions(
            sum(part[:, None] * rows(permeabilities, elements) for elements, part in sides),
            of_stores("alpha"),
            of_stores("n"),
            None if self.is_exponential is None else self.is_exponential[:, None],
            layout.network.volumes[:, None] * capacity,
            limited(factor, 0.0),
            lifts,
            drains,
        )
        return jax.lax.optimization_barrier(conditions), sum(clipped) > 0

    def heads(self, conditions: Conditions) -> Array:
        """Return the pressure heads, shaped (times, nodes, samples). They are NaN where none were found."""
        return heads_of(self._shared, conditions)


@partial(compiled, scatters=True, large=True)
def history_in(model: FlowModel, site: Any, u: Array) -> Histories:
    """Return the histories in the columns of u. Without a site, return that of the soils' means."""
    conditions, _ = model.conditions(site, None if site is None else site.realise(u))
    return histories_of(model._shared, conditions)
