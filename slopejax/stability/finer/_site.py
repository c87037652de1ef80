"""The base class of the finer models of a site, and the simplest of them.

`FinerCopy` serves a limit state that already searches in each realisation, so that it only has to
be rebuilt on the finer site.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.execution._plan import TilePlan
from slopejax.reliability._failures import assess
from slopejax.reliability._finer import Comparison, FinerModel
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of
from slopejax.site._build import SiteSetup
from slopejax.site._finer import FinerSite, finer_site
from slopejax.site._site import Site


@dataclass(frozen=True, eq=False)
class FinerSiteModel(FinerModel):
    """A finer model that builds a finer site from the `site` and the `setup` of the coarser model."""

    site: Site
    setup: SiteSetup

    @property
    def corrects(self) -> bool:
        return not self.setup.is_resolution_given

    @cached_property
    def _finer(self) -> FinerSite:
        return as_setup(finer_site)(self.site, self.setup)

    def settings(self) -> Json:
        return self._finer.setup.settings


@dataclass(frozen=True, eq=False)
class FinerCopy(FinerSiteModel):
    """A finer model that is the same kind of limit state on the finer site. `rebuilt` makes it."""

    rebuilt: Callable[[Site, SiteSetup], LimitState]

    tile: ClassVar[int] = 16
    """The number of realisations in a compiled call. It is small, so that even the first 32 fill two cores.
    The finer normals of twice as many are held at once, and on a large site each takes megabytes."""

    @cached_property
    def _model(self) -> LimitState:
        return self.rebuilt(self._finer.site, self._finer.setup)

    def settings(self) -> Json:
        return description_of(self._model).settings()

    @as_setup
    def compare(
        self,
        u: Array,
        mechanisms: Array,
        random: np.random.Generator,
        tolerance: float,
        tries_free_shapes: bool,
    ) -> Comparison:
        groups = np.array_split(u, -(-u.shape[1] // (2 * self.tile)), axis=1)
        finer = (self._finer.normals(group, random) for group in groups)
        by_group = [assess(self._model, group, TilePlan(self.tile)).value for group in finer]
        return Comparison(np.hstack([values.reshape(2, -1) for values in by_group]))
