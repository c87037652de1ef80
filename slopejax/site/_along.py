"""Strength averaged along short straight segments, continuously as they cross from soil to soil."""

import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.site._realisation import Overburden, Realisation
from slopejax.site._site import Site

Points = tuple[Array, Array]
"""x and y. Kept apart, they vectorise where an axis of length 2 would not."""


def _shares(site: Site, start: Points, end: Points) -> list[Array]:
    """The share of each segment that lies in each soil, from the bands over its middle."""
    strata = site.section.strata
    middle = (start[0] + end[0]) / 2
    (first, soils), (second, _) = (strata.column(x, middle) for x, _ in (start, end))
    first = start[1][None] - first[1:-1]
    second = end[1][None] - second[1:-1]
    size = jnp.abs(first) + jnp.abs(second)
    above = (jnp.maximum(first, 0) + jnp.maximum(second, 0)) / jnp.where(size > 0, size, 1)
    edge = jnp.ones_like(middle)[None]
    bands = jnp.concatenate([edge, above]) - jnp.concatenate([above, 0 * edge])
    return [jnp.where(soils == k, bands, 0).sum(axis=0) for k in range(len(site.soils))]


def strength_along(
    site: Site, state: Realisation, start: Points, end: Points
) -> tuple[Array, Array]:
    """c and tan(phi) of segments, in one realisation."""
    x = (start[0] + end[0]) / 2
    y = (start[1] + end[1]) / 2
    soils = [
        site.soil_state(k, site.locate(k, x, y, True), Overburden({}, {}, {}), state)
        for k in range(len(site.soils))
    ]
    if len(soils) == 1:
        return soils[0].cohesion, soils[0].tan_phi
    pairs = list(zip(_shares(site, start, end), soils, strict=True))
    return sum(share * soil.cohesion for share, soil in pairs), sum(
        share * soil.tan_phi for share, soil in pairs
    )
