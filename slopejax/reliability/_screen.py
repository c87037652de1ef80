"""A cheap first look at each sample, and the audit that keeps the estimate unbiased."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import equinox as eqx
import numpy as np

from slopejax._arrays import Array
from slopejax.execution._plan import TilePlan

_NEAR, _NEAR_ODDS, _FAR_ODDS = 3.0, 8, 256
_SAFETY, _NARROWEST = 1.5, 1e-3


class Screen(eqx.Module):
    """A few of a model's mechanisms. If `conclusive`, a negative margin proves failure."""

    conclusive: ClassVar[bool] = True
    doubtful_share: ClassVar[float] = 0.02
    """The least share of the samples that it passes which meet the whole model anyway."""

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @abstractmethod
    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        """For a batch: a margin that the whole model's is seldom far below."""


@dataclass(frozen=True)
class Audit:
    """Every sample whose screened margin is below `grey` meets the whole model.

    So does one in 8 of those up to three times `grey`, and one in 256 of the rest. Samples are
    independent, so choosing them by their index is choosing at random.
    """

    grey: float

    @classmethod
    def from_pilot(cls, missed: Array, margins: Array, share: float) -> "Audit":
        """`missed` are the screen's margins where the model failed, and `margins` its usual ones."""
        clear = margins[margins > 0]
        free = float(np.quantile(clear, share)) if len(clear) else 0.0
        return cls(
            max(_SAFETY * float(missed[np.isfinite(missed)].max(initial=0)), free, _NARROWEST)
        )

    def weights(self, indices: Array, margins: Array) -> Array:
        """How many samples each one stands for: 1 below `grey`, the odds if audited, otherwise 0."""
        odds = np.where(
            margins >= _NEAR * self.grey, _FAR_ODDS, np.where(margins >= self.grey, _NEAR_ODDS, 1)
        )
        # The index is scrambled, since a mixture also deals its centres by index.
        scrambled = (indices.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40)
        return np.where(scrambled.astype(np.int64) % odds == 0, odds, 0)
