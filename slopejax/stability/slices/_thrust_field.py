"""Find the greatest thrust at every point of a section, by dynamic programming (Zhu 2001).

The search in `surfaces/_slip_field.py` traces its surfaces from the result.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.physics._forces import water_thrust
from slopejax.site._site import Site
from slopejax.stability.slices._loaded import load_at
from slopejax.surfaces._convex import STEEPEST_ENTRY, STEEPEST_EXIT
from slopejax.surfaces._slicing import ground_over, slices_at

_PARTS = 3
"""The number of slices in each trial base, so that it responds to a change of soil. Each adds to
the cost of every pair of points.
"""
_LEAST_M = 0.2
"""A base with a smaller m is left out, as its thrust would be unsound. It is the methods' default guard."""


@compiled
def thrust_field(
    site: Site, u: Array, x: Array, levels: Array, starts: Array, factors: Array, ratio: Array
) -> tuple[Array, Array]:
    """Sweep from crest to toe over vertical lines at `x`, with state points at `levels` on each.

    The thrust at a point is the largest that a slice from the line before can deliver. It is found
    for each trial F in `factors`, with an interslice shear of `ratio` times the thrust. On the
    lines that `starts` marks, a negative thrust becomes zero, because a crack opens there.

    Returns two arrays for every line but the first. One is the thrust that is left at the ground,
    shaped (lines, factors). The other is the point on the line before from which each point's
    thrust came, shaped (lines, points, factors), with -1 where a surface starts.
    """
    direction = jnp.sign(x[0] - x[-1])
    share = jnp.linspace(0, 1, _PARTS + 1)

    def deficit(toe: Array, crest: Array, low: Array, high: Array) -> Array:
        """Return the thrust that one base adds at each trial F, or -inf if the base is not allowed."""
        edges = direction * (toe + (crest - toe) * share)
        level = low + (high - low) * share
        slices = slices_at(
            site,
            direction,
            edges,
            level,
            ground_over(site.section, direction * edges, level),
            jnp.zeros(2),
        )
        slices = replace(slices, cracked=0 * slices.cracked)
        loaded = load_at(site, slices, u)
        forces = loaded.forces
        tan = (high - low) / jnp.abs(crest - toe)
        head = slices.height + forces.ponded / (site.section.water_unit_weight * slices.width)
        sides = [
            water_thrust(head, s * slices.rise / 2, top)[0]
            for s, top in ((1, slices.crest_side), (-1, slices.toe_side))
        ]
        buoyancy = jnp.where(
            forces.ponded > 0, site.section.water_unit_weight * (sides[0] - sides[1]), 0
        )
        driving = (forces.vertical * tan + forces.horizontal + buoyancy).sum()
        strength = (
            loaded.cohesion * slices.width + forces.effective * loaded.tan_phi
        ).sum() / factors
        tan_phi = loaded.tan_phi.mean() / factors
        divisor = 1 + tan_phi * tan - ratio * (tan_phi - tan)
        allowed = (tan >= -STEEPEST_EXIT) & (tan <= STEEPEST_ENTRY) & (slices.height.min() > 0)
        for soil in site.section.impenetrable:
            allowed &= (slices.soil != soil).all()
        allowed &= divisor > _LEAST_M * jnp.sqrt((1 + tan**2) * (1 + ratio**2))
        return jnp.where(
            allowed, (driving * (1 + tan_phi * tan) - strength * (1 + tan**2)) / divisor, -jnp.inf
        )

    def advance(thrust: Array, strip: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        """Carry the greatest thrust across one strip, from the line at its crest side to the next."""
        crest, toe, above, below, may_start = strip
        added = jax.vmap(lambda low: jax.vmap(lambda high: deficit(toe, crest, low, high))(above))(
            below
        )
        delivered = thrust[None] + added
        most = delivered.max(axis=1)
        source = delivered.argmax(axis=1).astype(jnp.int16)
        fresh = may_start & (most <= 0)
        # A surface that has reached the ground, the last state point, ends there.
        onward = jnp.where(fresh, 0, most).at[-1].set(jnp.where(may_start, 0, -jnp.inf))
        return onward, (most[-1], jnp.where(fresh, -1, source).at[-1].set(source[-1]))

    first = jnp.where(starts[0], 0, -jnp.inf) * jnp.ones((levels.shape[1], len(factors)))
    first = first.at[:-1].set(-jnp.inf)
    return jax.lax.scan(advance, first, (x[:-1], x[1:], levels[:-1], levels[1:], starts[1:]))[1]
