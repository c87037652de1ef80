"""What each support holds on a solved surface, and what limits it."""

from collections.abc import Iterator
from functools import partial

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, to_numpy
from slopejax._result import Json
from slopejax.execution._compile import compiled
from slopejax.physics._supports import HOLDS, Crossings, limits_at
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._support import is_passive


@partial(compiled, brief=True)
def _limits(site: Site, crossings: Crossings) -> Array:
    return jnp.stack(limits_at(site.realise(jnp.zeros(0)).actions[HOLDS], crossings), axis=1)


def support_forces(site: Site, setup: SiteSetup, crossings: Crossings, factor: float) -> list[Json]:
    """A row for each line, at mean values. A line that does not hold the mass has no `limit`."""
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
            held = float(limits[k].min()) if is_crossed[k] else 0.0
            rows.append(
                {
                    "support": number,
                    "line": line,
                    "kind": support.kind,
                    "force": held * support.spacing,
                    "applied": held * share,
                    "limit": causes[np.argmin(limits[k])] if is_crossed[k] else None,
                    "crossing": points[k].tolist() if is_crossed[k] else None,
                }
            )
    return rows


def support_warnings(rows: list[Json]) -> Iterator[str]:
    if not any(row["limit"] for row in rows):
        yield (
            "The critical surface crosses no support: it passes between, behind or in front of them, "
            "so stronger supports would not raise its F."
        )
