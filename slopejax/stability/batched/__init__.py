"""A fixed set of slip surfaces held as tables, so that many realisations are evaluated at once.

`_tabulate` builds a `SurfaceSet` from sliced surfaces, and `_banded_set` builds the variant for
methods that must be iterated. `_rows` decides where the soil is read, `_pruning` drops what is
never read, and `_tile_margins` computes the margins. `_shortcuts` and `_view` serve the samplers
and the studies.

Three terms are used throughout. A *tile* is a batch of realisations, which lie on the last axis of
each array. A *sweep* is one pass over the surfaces that computes their margins in a tile. A
*margin* is negative if a surface fails when its strength is divided by a given `reduction`.
"""

# This import registers the sampling shortcuts, so that a worker which unpickles a set has them too.
from slopejax.stability.batched import _shortcuts  # noqa: F401
