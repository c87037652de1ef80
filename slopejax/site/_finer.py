"""A site with finer fields and more slices, in which a realisation is met again in more detail."""

from dataclasses import dataclass, replace

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._finer import FinerNormals
from slopejax.site._build import SiteSetup, build_site
from slopejax.site._discretising import default_slices
from slopejax.site._site import Site

_FEWEST_SLICES = 120
"""Three times the default. The error of the chords falls as their square, so a ninth of it is left."""
_MORE_SLICES = 1.25
"""Times the slices of a site that has many already. More points along each base then do the rest."""


@dataclass(frozen=True, eq=False)
class FinerSite:
    """`groups` gives the normals of each group of fields in turn."""

    site: Site
    setup: SiteSetup
    groups: tuple[FinerNormals, ...]

    def normals(self, u: Array, random: np.random.Generator, rows: int | None = None) -> Array:
        """The columns of u with fresh detail added, and then all of them with that detail reversed.

        Zeros fill any further `rows`, as a padded site takes them.
        """
        ends = np.cumsum([group.coarse.dimension for group in self.groups], dtype=int)
        *parts, actions = np.split(u.T.astype(np.float32), ends, axis=1)
        both, start = np.zeros((2, u.shape[1], rows or self.site.dimension), np.float32), 0
        for group, part in zip(self.groups, parts, strict=True):
            group(part, random, both[:, :, start : (start := start + group.fine.dimension)])
        both[:, :, start : self.site.dimension] = actions
        return both.reshape(2 * u.shape[1], -1).T


def finer_site(site: Site, setup: SiteSetup) -> FinerSite:
    """Call it inside `as_setup`."""
    usual = max(setup.slices, default_slices(site, 1.0))
    slices = max(round(_MORE_SLICES * usual), _FEWEST_SLICES)
    fine, fine_setup = build_site(setup.slope, setup.resolution, finer=True)
    pairs = zip(site.groups(), fine.groups(), strict=True)
    groups = tuple(FinerNormals.of(own, finer) for (_, own, _), (_, finer, _) in pairs)
    return FinerSite(fine, replace(fine_setup.noting(slices=slices), slices=slices), groups)
