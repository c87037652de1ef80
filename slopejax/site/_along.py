"""Strength averaged along short straight segments, for the mechanisms of limit analysis.

The average changes continuously as a segment moves from one soil into another.
"""

import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.site._realisation import Overburden, Realisation
from slopejax.site._site import Site

Points = tuple[Array, Array]
"""The x and the y of some points. Two arrays vectorise where a last axis of length 2 would not."""


def _shares(site: Site, start: Points, end: Points) -> list[Array]:
    """Return, for each soil, the share of each segment's length that lies in it.

    The boundaries between soils are taken from the vertical strip that holds the segment's middle.
    """
    strata = site.section.strata
    middle = (start[0] + end[0]) / 2
    start_levels, soils = strata.column(start[0], middle)
    end_levels, _ = strata.column(end[0], middle)
    # These are the heights of each end above each boundary between two bands.
    start_height = start[1][None] - start_levels[1:-1]
    end_height = end[1][None] - end_levels[1:-1]
    span = jnp.abs(start_height) + jnp.abs(end_height)
    span_above = jnp.maximum(start_height, 0) + jnp.maximum(end_height, 0)
    share_above = span_above / jnp.where(span > 0, span, 1)
    edge = jnp.ones_like(middle)[None]
    band_shares = jnp.concatenate([edge, share_above]) - jnp.concatenate([share_above, 0 * edge])
    return [jnp.where(soils == k, band_shares, 0).sum(axis=0) for k in range(len(site.soils))]


def strength_along(
    site: Site, state: Realisation, start: Points, end: Points
) -> tuple[Array, Array]:
    """Return the mean c and tan(phi) along each segment from `start` to `end`, in one realisation."""
    x = (start[0] + end[0]) / 2
    y = (start[1] + end[1]) / 2
    soils = [
        site.soil_state(k, site.locate(k, x, y, True), Overburden({}, {}, {}), state)
        for k in range(len(site.soils))
    ]
    if len(soils) == 1:
        return soils[0].cohesion, soils[0].tan_phi
    shares_and_soils = list(zip(_shares(site, start, end), soils, strict=True))
    cohesion = sum(share * soil.cohesion for share, soil in shares_and_soils)
    tan_phi = sum(share * soil.tan_phi for share, soil in shares_and_soils)
    return cohesion, tan_phi
