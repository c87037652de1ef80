"""The rungs of the ladder, and the audit that keeps its estimate unbiased.

    rung 0   the leading margins as planes in a few coordinates; no field is made
    rung 1   a screen: the leading mechanisms, on real fields
    rung 2   the whole model

A sample climbs only while it may fail, or while it is being audited.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array, with_zeros
from slopejax.execution._plan import TilePlan
from slopejax.reliability._limit_state import FAILED, SAFE, LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability._screen import Screen
from slopejax.reliability.ladder._linearisation import DIRECTION_COUNTS
from slopejax.reliability.ladder._stream import Draws
from slopejax_kernels.kronecker import product
from slopejax_kernels.sweep import least_row

NEAR_ODDS = 8
"""One sample in so many is audited just beyond the grey zone, where a miss is likeliest."""
FAR_ODDS = 256
"""One sample in so many is audited far from the grey zone. Longer odds save work, but a miss weighs more."""

_THINNED_FROM = 2**20
"""After a million samples the audit has shown what it can, and a miss weighs little beside the
failures found. So its odds lengthen."""
_THINNING = 4
"""The factor by which they lengthen. It is a power of 2, so that all the odds share one lot."""

_GOLDEN = 0x9E3779B9
"""2^32 over the golden ratio: its multiples spread evenly, along any stride of sample numbers."""


class Rung(eqx.Module):
    """A judge of samples."""

    near_zone: ClassVar[float] = 3.0
    """How many times as far from the limit as the grey zone the closer audit reaches."""

    def read_of(self, draws: Draws) -> Any:
        """The part of the draws that its `margins` take."""
        return draws

    @abstractmethod
    def margins(
        self, draws: Draws, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, Array | None]:
        """Of a tile of samples, low toward failure and NaN if unknown; and their log weights."""

    @property
    def conclusive(self) -> bool:
        """Whether a negative margin proves failure."""
        return False

    @property
    def doubtful_share(self) -> float:
        """The least share of the samples that look safe here which climb anyway."""
        return 0.0

    def tile(self, plan: TilePlan) -> int:
        """The most samples that it takes in one step."""
        return plan.samples


class LinearRung(Rung):
    """The least of `offsets` - `slopes` a, in deviations. Its cost does not grow with the site.

    Only the first `directions` columns of `slopes` are its own, and the rest are zero.
    """

    slopes: Float[Array, "mechanisms directions"]
    offsets: Float[Array, " mechanisms"]
    directions: Int[Array, ""]

    near_zone: ClassVar[float] = 2.0
    """Its errors are sums of many small terms, so their tail is a normal one, and short."""

    @classmethod
    def of(cls, slopes: Array, offsets: Array) -> "LinearRung":
        directions = np.array(slopes.shape[1], np.int32)
        return cls(with_zeros(slopes, DIRECTION_COUNTS[-1], axis=1), offsets, directions)

    def read_of(self, draws: Draws) -> Any:
        return draws.coordinates

    def margins(
        self, draws: Any, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, None]:
        def planes(count: int) -> Array:
            # With a coordinate of 1 for the offsets, the product is the only pass over the planes.
            drawn = jnp.pad(draws(numbers, count), ((1, 0), (0, 0)), constant_values=1)
            return product(jnp.column_stack([self.offsets, -self.slopes[:, :count]]), drawn)

        # A small change in a model may halve or double its directions, so one program takes any number.
        branch = (self.directions > np.array(DIRECTION_COUNTS[:-1])).sum()
        found = jax.lax.switch(branch, [partial(planes, count) for count in DIRECTION_COUNTS])
        return least_row(found), None

    @property
    def doubtful_share(self) -> float:
        return 0.001

    def tile(self, plan: TilePlan) -> int:
        """It sweeps no surfaces, so a step has room for that many more samples."""
        return plan.samples * plan.surfaces


class FieldRung(Rung):
    """One that makes the fields of its samples."""

    @abstractmethod
    def margins_at(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        """For the columns of u."""

    def margins(
        self, draws: Draws, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, Array | None]:
        u = draws(numbers)
        return self.margins_at(u, threshold, plan), draws.log_weight(u)


class ScreenRung(FieldRung):
    screen: Screen

    def margins_at(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        return self.screen.margin(u, threshold, plan)

    @property
    def conclusive(self) -> bool:
        return self.screen.conclusive

    @property
    def doubtful_share(self) -> float:
        return self.screen.doubtful_share

    @property
    def _hand_vectorised(self) -> bool:
        return getattr(self.screen, "_hand_vectorised", False)


class ModelRung(FieldRung):
    """Its margin is 1 where the model is safe, -1 where it fails, and NaN where it is unsolved."""

    model: LimitState

    def margins_at(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        verdicts = self.model.test(u, threshold, plan)
        margins = jnp.where(verdicts == SAFE, 1, jnp.where(verdicts == FAILED, -1, jnp.nan))
        return margins.astype(jnp.float32)

    @property
    def conclusive(self) -> bool:
        return True

    @property
    def _hand_vectorised(self) -> bool:
        return getattr(self.model, "_hand_vectorised", False)


class Audit(eqx.Module):
    """What becomes of a sample by its margin on one rung.

    Below `proved` it has failed. Below `grey` it climbs. So does one in 8 below `far`, and one in
    256 of the rest, each then standing for that many. From the `top` rung none climbs.
    """

    proved: Float[Array, ""]
    grey: Float[Array, ""]
    far: Float[Array, ""]
    top: Bool[Array, ""]

    @classmethod
    def of(cls, rung: Rung, grey: float = 0.0, far: float = 0.0) -> "Audit":
        limits = 0.0 if rung.conclusive else -np.inf, grey, far
        proved, within, beyond = (np.asarray(limit, np.float32) for limit in limits)
        return cls(proved, within, beyond, np.asarray(isinstance(rung, ModelRung)))

    def odds(self, margins: Array, xp: Any = jnp) -> Array:
        """One in how many of the samples with these margins climbs."""
        return xp.where(margins >= self.far, FAR_ODDS, xp.where(margins >= self.grey, NEAR_ODDS, 1))

    def settles(self, margins: Array) -> Array:
        """Which samples have failed, or are unsolved."""
        return (margins < self.proved) | (self.top & jnp.isnan(margins))


def thinning(numbers: Array) -> Array:
    """By how much longer the odds of an audit are for these samples."""
    return jnp.where(numbers < _THINNED_FROM, 1, _THINNING)


def is_drawn(numbers: Array, odds: Array) -> Array:
    """Whether each sample is the one in `odds` that climbs, for odds that divide 1,024.

    Samples are independent, so choosing them by their number is choosing at random. Every rung
    uses the same lot, so a sample's odds are the longest that it has met, not their product.
    """
    longest = FAR_ODDS * _THINNING
    lot = (numbers * jnp.uint32(_GOLDEN)) // jnp.uint32(2**32 // longest)
    return lot.astype(jnp.int32) * odds < longest


@dataclass(frozen=True, eq=False)
class Ladder:
    """Rungs from the bottom, each with its audit and the share of all samples expected on it."""

    rungs: tuple[Rung, ...]
    audits: tuple[Audit, ...]
    shares: tuple[float, ...]

    @classmethod
    def bare(cls, model: LimitState) -> "Ladder":
        """No shortcuts: every sample meets the whole model."""
        top = ModelRung(sampling_of(model).tuned())
        return cls((top,), (Audit.of(top),), (1.0,))

    @property
    def directions(self) -> int:
        """How many coordinates rung 0 reads; 0 if it is left out."""
        return int(self.rungs[0].directions) if isinstance(self.rungs[0], LinearRung) else 0
