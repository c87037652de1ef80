"""Whether pore pressures that are given at points reach the surfaces that need them."""

from functools import partial

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.execution._compile import compiled
from slopejax.site._build import SiteSetup
from slopejax.site._section import Section
from slopejax.surfaces._paths import Path


@partial(compiled, brief=True)
def _lacks_pressure(section: Section, x: Array, y: Array) -> Array:
    water = section.soil_water
    assert water is not None and water.heads is not None
    x = jnp.asarray(x)
    y = jnp.asarray(y)
    return water.takes_the_slopes(section.strata.soil_at(x, y)) & ~water.heads.covers(x, y)


def _has_points(setup: SiteSetup) -> bool:
    return setup.slope.water is not None and setup.slope.water.points is not None


def require_pressures(section: Section, setup: SiteSetup, outline: Array) -> None:
    """On the critical surface, whose `outline` is in the user's coordinates."""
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
    """For a set of surfaces to sample."""
    if not _has_points(setup):
        return ()
    middles = ((a[:, :-1] + a[:, 1:]) / 2 for a in (paths.x, paths.y))
    lacking = np.asarray(_lacks_pressure(section, *middles)).any(axis=1)
    text = (
        f"{lacking.sum():,} of the {len(paths.x):,} surfaces reach beyond water.points. The water "
        "there is taken as still, from the nearest edge of the points; add points to replace that."
    )
    return (text,) if lacking.any() else ()
