"""The ways in which a site is brought to collapse, and the problem that each poses."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, library_of, with_zeros
from slopejax.physics._forces import SETTLEMENT
from slopejax.site._site import Site
from slopejax.stability.finite_elements._elements import Elements
from slopejax.stability.finite_elements._loading import Loading
from slopejax.stability.finite_elements._splitting import (
    LARGEST_FACTOR,
    Bearing,
    Gravity,
    Iterate,
    Problem,
    Settlement,
    StrengthReduction,
)

_LEAST = 1e-9
"""Stands for a pressure or a settlement that was drawn below zero."""


class Mode(eqx.Module):
    """A `kind` of problem, with any earthquake acting `toward` -x (-1) or +x (1).

    The rest is learnt on one mesh: the `pull` and the `start` of an iteration, and the `response` to
    a unit pressure on the footing.
    """

    kind: type[Problem] = eqx.field(static=True)
    toward: int = eqx.field(static=True)
    pull: Float[Array, "1"] | None = None
    start: Iterate | None = None
    response: Float[Array, "elements freedoms 1"] | None = None

    def resized(self, count: int) -> "Mode":
        """Return it for `count` elements, by adding or removing those that only pad the mesh."""

        def sized(part: Array) -> Array:
            return part if part.ndim == 1 else with_zeros(part[:count], count)

        return jax.tree.map(sized, self)

    def problem(
        self, elements: Elements, loading: Loading, stressed: Callable[[Gravity], Array]
    ) -> Problem:
        """`stressed` solves for the stress under the ground's own weight, if that is needed."""
        forces = loading.forces
        if loading.shaking is not None:
            forces = forces + self.toward * loading.shaking
        soil = loading.cohesion, loading.tan_phi
        if self.kind is StrengthReduction:
            forces = forces + loading.pressure[None, None] * elements.footing
            return StrengthReduction(*soil, forces, self.pull)
        bearing = *soil, forces, self.pull, elements.footing, self.response
        if self.kind is Bearing:
            return Bearing(*bearing)
        assert loading.compliances is not None
        xp = library_of(forces)
        (bulk, shear) = loading.compliances
        # With this pull, elastic strain and stress weigh about alike.
        typical = (shear > 0).sum(axis=(0, 1)) / shear.sum(axis=(0, 1))
        at_rest = Gravity(*bearing, (bulk, shear), xp.zeros_like(bulk[:, None, :, :1]))
        forces = forces + loading.surcharge[None, None] * elements.footing
        initial = stressed(replace(at_rest, forces=forces, pull=typical))
        sunk = (-elements.footing.sum() * xp.maximum(loading.settlement, _LEAST))[None, None]
        return Settlement(*bearing, (bulk / sunk, shear / sunk), initial)

    def unit(self, loading: Loading) -> Array:
        """The answer at which F is 1."""
        xp = library_of(loading.pressure)
        if not self.kind.bears_a_footing:
            return xp.ones_like(loading.pressure)
        return xp.maximum(loading.pressure, _LEAST)


def for_every_sample(iterate: Iterate, samples: int) -> Iterate:
    xp = library_of(iterate.trial)
    return Iterate(*(xp.broadcast_to(part, (*part.shape[:-1], samples)) for part in iterate))


def at_rest(loading: Loading) -> Iterate:
    """A start with the overburden as a pressure from all sides."""
    xp = library_of(loading.forces)
    stress = loading.vertical_stress
    one = xp.ones(1, stress.dtype)
    trial = xp.stack([-stress, 0 * stress, 0 * stress], axis=1)
    return Iterate(trial, one, xp.zeros_like(loading.forces), one)


def factor_of(mode: Mode, loading: Loading, answer: Array) -> Array:
    """F: 0 where nothing holds the ground, and inf where nothing drives it."""
    xp = library_of(answer)
    if mode.kind.bears_a_footing:
        return xp.maximum(answer, 0) / mode.unit(loading)
    answer = xp.where(answer < 1 / LARGEST_FACTOR, 0, answer)
    return xp.where(answer > 0.99 * LARGEST_FACTOR, xp.inf, answer)


def governing(modes: Sequence[Mode], factors: Array) -> Array:
    """Each mode's F, shaped (modes, samples), with inf for those that do not count.

    Under a footing the reduction of strength counts only where the ground fails, and the footing's
    capacity is not the cause.
    """
    is_bearing = np.array([mode.kind.bears_a_footing for mode in modes])
    if is_bearing.all() or not is_bearing.any():
        return factors
    xp = library_of(factors)
    capacity = factors[is_bearing].min(axis=0)
    slides = ~(factors[~is_bearing] >= 1).all(axis=0) & ~((capacity > 0) & (capacity < 1))
    return xp.where(is_bearing[:, None] == slides[None], xp.inf, factors)


def modes_of(site: Site) -> list[Mode]:
    """A footing's come first. Strength is also reduced if the ground could fail without it."""
    section = site.section
    rises = np.diff(site.section.ground[:, 1])
    downhill = [toward for toward in (-1, 1) if (toward * rises < 0).any()] or [-1, 1]
    kinds: list[type[Problem]] = []
    if section.footing is not None:
        kinds.append(Settlement if SETTLEMENT in site.actions.marginals else Bearing)
    if section.footing is None or rises.any() or section.is_shaken or section.load_keys:
        kinds.append(StrengthReduction)
    return [Mode(kind, way) for kind in kinds for way in (downhill if section.is_shaken else [0])]
