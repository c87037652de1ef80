"""A set of surfaces as tables, so that a tile of realisations meets them all at once."""

# Whoever has a set of surfaces, as a worker that unpickles one does, also has its shortcuts.
from slopejax.stability.batched import _shortcuts  # noqa: F401
