"""Checks that the pore pressures in `water.points` cover the surfaces that need them.

A gap on the critical surface is an error. A gap on any other surface to be sampled gets a warning.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.execution._compile import compiled
from slopejax.site._build import SiteSetup
from slopejax.site._section import Section
from slopejax.surfaces._paths import Path


@partial(compiled, brief=True)
def _lacks_pressure(section: Section, x: Array, y: Array) -> Array:
    """Return whether each point takes its pore pressure from `water.points` but lies outside them."""
    water = section.soil_water
    assert water is not None and water.heads is not None
    x = jnp.asarray(x)
    y = jnp.asarray(y)
    return water.uses_slope_water(section.strata.soil_at(x, y)) & ~water.heads.covers(x, y)


def _has_points(setup: SiteSetup) -> bool:
    return setup.slope.water is not None and setup.slope.water.points is not None


def require_pressures(section: Section, setup: SiteSetup, outline: Array) -> None:
    """Raise an InputError unless the pressures cover the critical surface.

    `outline` holds the points of that surface, in the user's coordinates.
    """
    if not _has_points(setup):
        return
    middles = (np.array(outline[:-1]) + outline[1:]) / 2
    lacking = middles[np.asarray(_lacks_pressure(section, *setup.frame.points(middles).T))]
    if len(lacking):
        low = lacking.min(axis=0)
        high = lacking.max(axis=0)
        raise InputError(
            "water.points",
            f"they do not cover the critical surface from x = {low[0]:.6g} to {high[0]:.6g}, between "
            f"the elevations {low[1]:.6g} and {high[1]:.6g}; add points there, limit the search, or "
            "give that soil a piezometric_line",
        )


def coverage_warnings(section: Section, setup: SiteSetup, paths: Path) -> tuple[str, ...]:
    """Return a warning if any of the surfaces to be sampled reaches beyond the pressures."""
    if not _has_points(setup):
        return ()
    middles = ((a[:, :-1] + a[:, 1:]) / 2 for a in (paths.x, paths.y))
    lacking = np.asarray(_lacks_pressure(section, *middles)).any(axis=1)
    warning = Caution(
        "beyond-pressure-points",
        f"{lacking.sum():,} of the {len(paths.x):,} surfaces reach beyond water.points. The water "
        "there is taken as still, from the nearest edge of the points; add points to replace that.",
        key="water.points",
        uncovered=lacking.sum(),
        surfaces=len(paths.x),
    )
    return (warning,) if lacking.any() else ()
