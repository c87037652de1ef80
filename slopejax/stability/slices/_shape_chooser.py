"""Spencer's method as the judge of a surface's shape, on behalf of methods that cannot be.

Kc assumes the form of the normal stress, and Bishop's method a moment centre. A free search finds
shapes on which those assumptions fail, and F there is too low.
"""

from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.stability.slices._loaded import Loaded
from slopejax.stability.slices._morgenstern_price import Spencer
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._paths import Path
from slopejax.surfaces._surfaces import Surfaces, is_free_form

DISAGREEMENT = 0.02
"""Sound methods agree on F to about this share; more shows a shape that one of them misjudges."""


class ShapeChooser(SliceMethod):
    """Spencer's F under a further horizontal acceleration `kh`."""

    kh: Float[Array, ""]

    @property
    def _guide(self) -> SliceMethod:
        return Spencer()._guide

    def _factor(self, loaded: Loaded) -> Array:
        return Spencer()._factor(loaded.shaken(self.kh))

    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        return Spencer()._margin(loaded.shaken(self.kh), reduction)


def chooser_for(
    method: SliceMethod, site: Site, setup: SiteSetup, surfaces: Surfaces, kh: float = 0.0
) -> SliceObjective:
    """The objective of the search: the method's own, unless a free search would mislead it."""
    if method._judges_shapes or not is_free_form(surfaces):
        return SliceObjective(method, site, setup)
    return SliceObjective(ShapeChooser(floats(kh)), site, setup)


def is_trusted(own: SliceObjective, chooser: SliceObjective, paths: Path) -> Array:
    """Where the method's F at mean values falls little further below Spencer's than on the first path."""
    ratio = own.scores(paths)[0] / chooser.scores(paths)[0]
    return ratio > min(ratio[0], 1) - DISAGREEMENT
