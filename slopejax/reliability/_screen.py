"""The interfaces of the cheap approximations with which a long run screens its samples.

A model provides them through `Sampling.leading` and `Sampling.screen`. They become rungs 0 and 1 of
the ladder in `ladder/`, which passes only the samples near failure on to the whole model.
"""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx

from slopejax._arrays import Array
from slopejax.execution._plan import TilePlan


class Screen(eqx.Module):
    """An approximation to a model that evaluates only a few of its mechanisms."""

    conclusive: ClassVar[bool] = True
    """Whether a negative margin proves that the whole model fails."""
    least_share_passed: ClassVar[float] = 0.02
    """The least share of the samples that look safe here which go to the whole model anyway."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of u."""

    @abstractmethod
    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        """Return a margin for each column of u. The whole model's margin is seldom far below it."""


class LeadingMargins(eqx.Module):
    """Smooth margins of the leading mechanisms, which between them cover the model's failures."""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of leading mechanisms."""

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The length of u."""

    @abstractmethod
    def __call__(self, u: Array) -> Array:
        """Return the margin of mechanism k at column k of `u`, which is shaped (dimension, count)."""
