"""Cheap looks at a sample, which a model may offer to the ladder."""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx

from slopejax._arrays import Array
from slopejax.execution._plan import TilePlan


class Screen(eqx.Module):
    """A few of a model's mechanisms. If `conclusive`, a negative margin proves failure."""

    conclusive: ClassVar[bool] = True
    least_share_passed: ClassVar[float] = 0.02
    """The least share of the samples that it passes which meet the whole model anyway."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        """For a batch: a margin that the whole model's is seldom far below."""


class LeadingMargins(eqx.Module):
    """Smooth margins of the mechanisms that between them cover the model's failures."""

    @property
    @abstractmethod
    def count(self) -> int: ...

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def __call__(self, u: Array) -> Array:
        """The margin of mechanism k at column k of `u`, which is shaped (dimension, count)."""
