"""A site with finer fields and more slices, in which a realisation is met again in more detail."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np

from slopejax._arrays import Array, library_of
from slopejax.execution._compile import compiled, in_float32
from slopejax.fields._finer import FinerNormals
from slopejax.fields._synthesis import Detached, SampleTable
from slopejax.reliability._remembered import once
from slopejax.site._build import SiteSetup, build_site
from slopejax.site._discretising import default_slices
from slopejax.site._padded import padded
from slopejax.site._site import Site
from slopejax.site._stacked import StackedSite

_FEWEST_SLICES = 120
"""Three times the default. The error of the chords falls as their square, so a ninth of it is left."""
_MORE_SLICES = 1.25
"""Times the slices of a site that has many already. More points along each base then do the rest."""


def _by_group(groups: tuple[FinerNormals, ...], u: Array) -> list[Array]:
    """The rows of u for each group, and then those of the actions."""
    ends = np.cumsum([group.coarse.dimension for group in groups], dtype=int)
    return library_of(u).split(u, ends)


@partial(compiled, on_device=True, in_numpy=True)
def _table(groups: tuple[FinerNormals, ...], u: Array, keys: Array, rows: int) -> SampleTable:
    *parts, actions = _by_group(groups, u)
    cells = (group.cells(*own) for group, *own in zip(groups, parts, keys, strict=True))
    actions = library_of(u).tile(actions, 2).T
    used = actions.shape[1] + sum(group.fine.cell_count for group in groups)
    return SampleTable.of(chain([actions], chain.from_iterable(cells)), used, rows, actions)


@dataclass(frozen=True, eq=False)
class FinerSite:
    """`groups` gives the normals of each group of fields in turn."""

    site: Site
    setup: SiteSetup
    groups: tuple[FinerNormals, ...]

    def _keys(self, random: np.random.Generator) -> Array:
        return random.integers(2**32, size=(len(self.groups), 2), dtype=np.uint32)

    def normals(self, u: Array, random: np.random.Generator) -> Array:
        """The columns of u with fresh detail added, and then all of them with that detail reversed."""
        *parts, actions = _by_group(self.groups, np.asarray(u, np.float32))
        own = zip(self.groups, parts, self._keys(random), strict=True)
        return np.vstack([*(group(part, key) for group, part, key in own), np.tile(actions, 2)])

    @cached_property
    def held(self) -> Detached[StackedSite]:
        """The site, padded and in float32."""
        return in_float32(Detached.of)(padded(self.site, "finer fields"), np.float32)

    @in_float32
    def table(self, u: Array, random: np.random.Generator) -> SampleTable:
        """The cells of the `held` site, for those same normals."""
        if self.site.is_conditioned:
            return self.held.by_sample(self.normals(u, random))
        rows = self.held.model.rows
        return _table(self.groups, np.asarray(u, np.float32), self._keys(random), rows)


def _built(site: Site, setup: SiteSetup) -> FinerSite:
    usual = max(setup.slices, default_slices(site, 1.0))
    slices = max(round(_MORE_SLICES * usual), _FEWEST_SLICES)
    fine, fine_setup = build_site(setup.slope, setup.resolution, finer=True)
    pairs = zip(site.groups(), fine.groups(), strict=True)
    groups = tuple(FinerNormals.of(own, finer) for (_, own, _), (_, finer, _) in pairs)
    return FinerSite(fine, replace(fine_setup.with_notes(slices=slices), slices=slices), groups)


def finer_site(site: Site, setup: SiteSetup) -> FinerSite:
    """Call it inside `as_setup`. It is built once for a site, so another core can do that ahead."""
    return once(site, "finer site", partial(_built, site, setup))
