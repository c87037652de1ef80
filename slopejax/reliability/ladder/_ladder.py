"""The rungs of the ladder, and the audit that keeps its estimate unbiased.

A rung is one way to evaluate a sample, and each costs more than the one below it:

    rung 0   the leading margins as planes in a few coordinates; no field is made
    rung 1   a screen: the leading mechanisms, on real fields
    rung 2   the whole model

The leading mechanisms are those that most often govern near failure. A rung's grey zone is the
range of margins in which it cannot tell whether a sample fails. A sample in that zone climbs, which
means that it is passed to the next rung. A small share of the samples that look safe climb too, as
an audit. A failure among those counts for all the samples that it stands for.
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
"""One sample in this many is audited just beyond the grey zone, where a missed failure is likeliest."""
FAR_ODDS = 256
"""One sample in this many is audited far from the grey zone. Longer odds would save work, but each
missed failure would weigh more."""

_THINNED_FROM = 2**20
"""The odds of an audit lengthen from this sample on. After a million samples the audit has shown
what it can, and a missed failure weighs little beside the failures found."""
_THINNING = 4
"""The factor by which the odds lengthen. It is a power of 2, so that one lot serves for all the
odds in `is_drawn`."""

_GOLDEN = 0x9E3779B9
"""This is 2^32 over the golden ratio. Its multiples spread evenly, along any stride of sample numbers."""


class Rung(eqx.Module):
    """One way to evaluate samples: an approximation to the model, or the model itself."""

    near_zone: ClassVar[float] = 3.0
    """The closer audit (`NEAR_ODDS`) reaches this many times as far from the limit as the grey zone."""

    def draws_needed(self, draws: Draws) -> Any:
        """Return the part of the draws that this rung's `margins` takes."""
        return draws

    @abstractmethod
    def margins(
        self, draws: Draws, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, Array | None]:
        """Return the margins and any log weights of one tile of samples, given by their `numbers`.

        A margin is low toward failure, and NaN if it is unknown.
        """

    @property
    def conclusive(self) -> bool:
        """Whether a negative margin proves failure."""
        return False

    @property
    def least_share_passed(self) -> float:
        """The least share of the samples that look safe here which climb anyway."""
        return 0.0

    def tile(self, plan: TilePlan) -> int:
        """Return the most samples that this rung takes in one step."""
        return plan.samples


class LinearRung(Rung):
    """Rung 0, whose margin is the least of `offsets` - `slopes` a, in standard deviations.

    Here a is a sample's leading coordinates (see `_stream`), so the cost does not grow with the
    site. Only the first `directions` columns of `slopes` are in use, and the rest are zero.
    """

    slopes: Float[Array, "mechanisms directions"]
    offsets: Float[Array, " mechanisms"]
    directions: Int[Array, ""]

    near_zone: ClassVar[float] = 2.0
    """This rung's errors are sums of many small terms, so their tail is a normal one, and short."""

    @classmethod
    def of(cls, slopes: Array, offsets: Array) -> "LinearRung":
        """Build the rung, with `slopes` padded to the largest number of directions."""
        directions = np.array(slopes.shape[1], np.int32)
        return cls(with_zeros(slopes, DIRECTION_COUNTS[-1], axis=1), offsets, directions)

    def draws_needed(self, draws: Draws) -> Any:
        return draws.coordinates

    def margins(
        self, draws: Any, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, None]:
        def planes(count: int) -> Array:
            # With a coordinate of 1 for the offsets, the product is the only pass over the planes.
            coordinates = jnp.pad(draws(numbers, count), ((1, 0), (0, 0)), constant_values=1)
            return product(jnp.column_stack([self.offsets, -self.slopes[:, :count]]), coordinates)

        # A small change in a model may halve or double its directions, so one program takes any number.
        branch = (self.directions > np.array(DIRECTION_COUNTS[:-1])).sum()
        plane_margins = jax.lax.switch(
            branch, [partial(planes, count) for count in DIRECTION_COUNTS]
        )
        return least_row(plane_margins), None

    @property
    def least_share_passed(self) -> float:
        return 0.001

    def tile(self, plan: TilePlan) -> int:
        """Return a larger tile than other rungs take, since this one sweeps no surfaces."""
        return plan.samples * plan.surfaces


class FieldRung(Rung):
    """A rung that evaluates its samples on their real random fields."""

    @abstractmethod
    def margins_at(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        """Return the margin of each column of u."""

    def margins(
        self, draws: Draws, numbers: Array, threshold: Array, plan: TilePlan
    ) -> tuple[Array, Array | None]:
        u = draws(numbers)
        return self.margins_at(u, threshold, plan), draws.log_weight(u)


class ScreenRung(FieldRung):
    """Rung 1, whose margin is that of the model's `Screen`: a few of its mechanisms."""

    screen: Screen

    def margins_at(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        return self.screen.margin(u, threshold, plan)

    @property
    def conclusive(self) -> bool:
        return self.screen.conclusive

    @property
    def least_share_passed(self) -> float:
        return self.screen.least_share_passed

    @property
    def _hand_vectorised(self) -> bool:
        return getattr(self.screen, "_hand_vectorised", False)


class ModelRung(FieldRung):
    """The top rung, which is the whole model.

    Its margin is 1 where the model is safe, -1 where it fails, and NaN where it is unsolved.
    """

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
    """The limits that decide what becomes of a sample, by its margin on one rung.

    Below `proved` the sample has failed. Otherwise, below `grey` it climbs to the next rung. So
    does one in 8 of those below `far`, and one in 256 of the rest, each then standing for that
    many. No sample climbs from the `top` rung.
    """

    proved: Float[Array, ""]
    grey: Float[Array, ""]
    far: Float[Array, ""]
    top: Bool[Array, ""]

    @classmethod
    def of(cls, rung: Rung, grey: float = 0.0, far: float = 0.0) -> "Audit":
        """Build a rung's audit. Only a conclusive rung can prove that a sample fails."""
        limits = 0.0 if rung.conclusive else -np.inf, grey, far
        proved, within, beyond = (np.asarray(limit, np.float32) for limit in limits)
        return cls(proved, within, beyond, np.asarray(isinstance(rung, ModelRung)))

    def odds(self, margins: Array, xp: Any = jnp) -> Array:
        """Return n for each margin, where one in n of such samples climbs. `xp` is the array library."""
        return xp.where(margins >= self.far, FAR_ODDS, xp.where(margins >= self.grey, NEAR_ODDS, 1))

    def settles(self, margins: Array) -> Array:
        """Return whether each sample ends on this rung, because it has failed or is unsolved at the
        top.
        """
        return (margins < self.proved) | (self.top & jnp.isnan(margins))


def thinning(numbers: Array) -> Array:
    """Return the factor by which the odds of an audit are lengthened for each of these samples."""
    return jnp.where(numbers < _THINNED_FROM, 1, _THINNING)


def is_drawn(numbers: Array, odds: Array) -> Array:
    """Return whether each sample is the one in `odds` that climbs, for odds that divide 1,024.

    Samples are independent, so choosing them by their number is choosing at random. Each sample has
    one lot, from 0 to 1,023, which every rung uses. So its odds of reaching a rung are the longest
    of those on the way, not their product.
    """
    longest = FAR_ODDS * _THINNING
    lot = (numbers * jnp.uint32(_GOLDEN)) // jnp.uint32(2**32 // longest)
    return lot.astype(jnp.int32) * odds < longest


@dataclass(frozen=True, eq=False)
class Ladder:
    """The rungs from the bottom up, each with its audit and the share of all samples expected on it."""

    rungs: tuple[Rung, ...]
    audits: tuple[Audit, ...]
    shares: tuple[float, ...]

    @classmethod
    def bare(cls, model: LimitState) -> "Ladder":
        """Return the ladder with no shortcuts, on which the whole model evaluates every sample."""
        top = ModelRung(sampling_of(model).tuned())
        return cls((top,), (Audit.of(top),), (1.0,))

    @property
    def directions(self) -> int:
        """The number of coordinates that rung 0 reads, or 0 if that rung is left out."""
        return int(self.rungs[0].directions) if isinstance(self.rungs[0], LinearRung) else 0
