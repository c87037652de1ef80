"""Hand the pressure heads at the nodes of a flow to the stability methods, as a `HeadSource`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.physics._pore_pressure import HEADS, HeadSource
from slopejax.site._head_map import HeadMap
from slopejax.site._locator import rows


class _Located(NamedTuple):
    """The `nodes` around some points, their `weights` there, and any `usual` head to which they add."""

    nodes: tuple[Array, ...]
    weights: tuple[Array, ...]
    usual: Array = None


class NodalHeads(HeadSource):
    """Heads that are interpolated between nodes. A realisation has theirs among its actions, as `HEADS`."""

    def head(self, located: Any, actions: Mapping[str, Array]) -> Array:
        table = actions[HEADS]
        # In a batch, the points have a last axis of length 1 in the place of the samples.
        terms = [
            weight * rows(table, nodes[..., 0] if table.ndim > 1 else nodes)
            for nodes, weight in zip(located.nodes, located.weights, strict=True)
        ]
        head = sum(terms[1:], terms[0])
        return head if located.usual is None else head + located.usual


class ColumnHeads(NodalHeads):
    """The heads in an infinite slope, whose nodes lie at the rising `levels`.

    Like the height of its table, they are measured along the normal: as pressure heads over the `cos` of
    the slope's angle.
    """

    levels: Float[Array, " nodes"]
    cos: Float[Array, ""]

    def at(self, x: Array, y: Array) -> _Located:
        levels = jnp.asarray(self.levels)
        upper = jnp.clip(jnp.searchsorted(levels, y), 1, len(levels) - 1).astype(jnp.int32)
        share = (y - levels[upper - 1]) / (levels[upper] - levels[upper - 1])
        return _Located((upper - 1, upper), ((1 - share) / self.cos, share / self.cos))

    def level_at(self, x: Array) -> Array:
        return jnp.zeros_like(x)


class MeshHeads(NodalHeads):
    """The heads on the `mesh` of a section. If there is a `usual` map, they are only changes to it."""

    mesh: HeadMap
    usual: HeadMap | None = None

    def at(self, x: Array, y: Array) -> _Located:
        return _Located(*self.mesh.corners_around(x, y), self.usual and self.usual.at(x, y)[0])

    def level_at(self, x: Array) -> Array:
        return (self.usual or self.mesh).level_at(x)
