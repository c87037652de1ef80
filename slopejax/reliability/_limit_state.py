"""The limit state, which is the one interface between stability models and estimators.

Every model is a `LimitState`. Every estimator takes one, and knows nothing about soil.
"""

from abc import abstractmethod

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from slopejax._arrays import Array, Model
from slopejax.execution._plan import TilePlan

SAFE = 0
"""The verdict where no margin is negative. The three codes are public, through `LimitState.test`."""
FAILED = 1
"""The verdict where some margin is negative."""
UNSOLVED = 2
"""The verdict where a margin is NaN and none is negative, so that the outcome is unknown."""


class Assessment(eqx.Module):
    """What a limit state finds in each sample of a batch.

    Attributes:
        value: Each sample's value, negative at failure; for a slope, the least factor of safety
            less 1.
        mechanism: The number of the mechanism that has that value, from 0.
        consequence: The size of its failure; for a slope, the sliding volume in m3 per m or ft3 per
            ft. None if the model has none.
    """

    value: Float[Array, " samples"]
    mechanism: Int[Array, " samples"]
    consequence: Float[Array, " samples"] | None


def verdict(margin: Array) -> Array:
    """Return FAILED where the margin is negative, UNSOLVED where it is NaN, and otherwise SAFE."""
    return jnp.where(margin < 0, FAILED, jnp.where(jnp.isnan(margin), UNSOLVED, SAFE)).astype(
        "int8"
    )


class LimitState(Model):
    """A function of independent standard normals `u` that is negative at failure.

    A subclass gives `dimension` and `value`; the rest have defaults built on them. All of these
    are pure functions that `jit`, `vmap` and `grad` accept. A batch of `u` is shaped
    (dimension, samples).
    """

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of u."""

    @abstractmethod
    def value(self, u: Array) -> Array:
        """Return the value at one point, which is negative at failure.

        Args:
            u: One point of standard normals, shaped (dimension,).

        Returns:
            One number: for a slope, the least factor of safety less 1.
        """

    @property
    def mechanisms(self) -> int:
        """The number of ways to fail: for a slope, its slip surfaces."""
        return 1

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        """Return the margin of every mechanism at one point.

        Args:
            u: One point of standard normals, shaped (dimension,).
            threshold: The value below which a mechanism counts as failed; for a slope, F less 1.
                The default, 0, is failure itself.

        Returns:
            A margin for each mechanism, negative where that mechanism's value is below `threshold`.
        """
        return (self.value(u) - threshold)[None]

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        """Return the margin of one mechanism at one point.

        Args:
            u: One point of standard normals, shaped (dimension,).
            mechanism: The number of the mechanism, from 0.
            threshold: The value below which a mechanism counts as failed; for a slope, F less 1.
                The default, 0, is failure itself.

        Returns:
            One number, negative if the mechanism's value is below `threshold`.
        """
        return self.margins(u, threshold)[mechanism]

    def consequence(self, u: Array) -> Array | None:
        """Return the size of the failure at one point.

        Args:
            u: One point of standard normals, shaped (dimension,).

        Returns:
            For a slope, the sliding volume in m3 per m or ft3 per ft. None if the model has no such
            measure.
        """
        return None

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        """Test whether each sample in a batch fails.

        Args:
            u: Standard normals, shaped (dimension, samples).
            threshold: The value below which a mechanism counts as failed; for a slope, F less 1.
                The default, 0, is failure itself.
            plan: How a model may cut up the work. By default it chooses for itself.

        Returns:
            For each sample: 1 where any margin is negative, 0 where none is, 2 where that is
            unknown.
        """
        margins = jax.vmap(lambda sample: self.margins(sample, threshold), in_axes=1)(u)
        return jnp.where((margins < 0).any(axis=1), FAILED, verdict(margins.min(axis=1)))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        """Solve each sample in a batch.

        Args:
            u: Standard normals, shaped (dimension, samples).
            plan: How a model may cut up the work. By default it chooses for itself.

        Returns:
            The value of each sample, its governing mechanism and its consequence.
        """

        def assess_one(sample: Array) -> Assessment:
            value = self.value(sample)
            return Assessment(value, self.margins(sample, value).argmin(), self.consequence(sample))

        return jax.vmap(assess_one, in_axes=1)(u)
