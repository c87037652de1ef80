"""Spencer's method as the judge of a surface's shape, on behalf of methods that cannot be.

Kc assumes the form of the normal stress, and Bishop's method a moment centre. A free search finds
shapes on which those assumptions fail, and F there is too low.
"""

from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.stability.slices._morgenstern_price import Spencer
from slopejax.stability.slices._slice_method import Loaded, SliceMethod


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
