"""Report the force in each support on a solved surface, and what limits that force."""

from collections.abc import Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._result import Caution, Json
from slopejax.execution._compile import compiled
from slopejax.physics._supports import HOLDS, Crossings, limits_at
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._support import is_passive


@partial(compiled, brief=True)
def _limits(site: Site, crossings: Crossings) -> Array:
    """Return a row for each line: its capacity, and what it can hold toward its head and toward its tip."""
    return jnp.stack(limits_at(site.realise(jnp.zeros(0)).actions[HOLDS], crossings), axis=1)


def support_forces(site: Site, setup: SiteSetup, crossings: Crossings, factor: float) -> list[Json]:
    """Return a row of JSON for each support line, at mean values.

    "force" is the force in one support. "applied" is the force per unit length of slope, divided by
    F if the support is passive. A line that does not hold the mass has None as its "limit".
    """
    assert site.section.supports is not None
    limits = to_numpy(_limits(site, crossings))
    rows = []
    is_crossed = (crossings.vertical != 0) | (crossings.horizontal != 0)
    points = setup.frame.world(crossings.x, crossings.y)
    for number, group in enumerate(site.section.supports.groups):
        support = setup.slope.supports[number]
        causes = "capacity", "soil flow" if support.kind == "pile" else "head", "pull-out"
        share = 1 / factor if is_passive(support) and factor > 0 else 1.0
        for line, k in enumerate(range(group.start, group.stop)):
            force = float(limits[k].min()) if is_crossed[k] else 0.0
            rows.append(
                {
                    "support": number,
                    "line": line,
                    "kind": support.kind,
                    "force": force * support.spacing,
                    "applied": force * share,
                    "limit": causes[np.argmin(limits[k])] if is_crossed[k] else None,
                    "crossing": points[k].tolist() if is_crossed[k] else None,
                }
            )
    return rows


def support_warnings(rows: list[Json]) -> Iterator[str]:
    """Warn if the critical surface crosses none of the supports. `rows` come from `support_forces`."""
    if not any(row["limit"] for row in rows):
        yield Caution(
            "no-support-crossed",
            "The critical surface crosses no support: it passes between, behind or in front of them, "
            "so stronger supports would not raise its F.",
            key="support",
        )
