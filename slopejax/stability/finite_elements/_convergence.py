"""Deciding when the iteration for the collapse of a mesh has converged.

That iteration (see `_splitting`) seeks the mechanism of collapse. Each step gives an *answer*, which is
its present estimate of the factor on strength or on load at which the ground collapses. It also updates
a *trial stress*, which tends to the stress plus the plastic strain. The answer oscillates as it
converges, so it is judged after each block of steps.
"""

from typing import NamedTuple

import equinox as eqx

from slopejax._arrays import Array, library_of
from slopejax.stability.finite_elements._splitting import Iterate, Problem, total

STEPS = 16
"""The number of steps in a block. It spans about one oscillation of the answer, so the block's mean
is steadier than any one step."""
_DRIFT = 0.02
"""The answer's error is taken as this times the square of the share by which a block changed the strain."""
_CLEAR = 10.0
"""An answer that is this many times its estimated error from a limit is taken to lie on that side
of it. On the slopes of Cho (2010) the true error is at most five times the estimate."""
_STEADY = 0.2
"""An answer whose relative error is below this is past its first oscillations."""
_NO_STRAIN = 1e-12
"""A squared strain below this share of the squared trial stress is only rounding: nothing yields."""


class Block(NamedTuple):
    """A block of steps so far: its `last` iterate, and the sum, least and greatest of its answers."""

    last: Iterate
    summed: Array
    least: Array
    greatest: Array

    @classmethod
    def after(cls, iterate: Iterate) -> "Block":
        """Return an empty block that starts from an iterate."""
        zeros = library_of(iterate.answer).zeros_like(iterate.answer)
        return cls(iterate, zeros, zeros + float("inf"), zeros - float("inf"))

    def extended(self, iterate: Iterate) -> "Block":
        """Return the block with one more step."""
        xp = library_of(iterate.answer)
        answer = iterate.answer
        least = xp.minimum(self.least, answer)
        greatest = xp.maximum(self.greatest, answer)
        return Block(iterate, self.summed + answer, least, greatest)

    @property
    def answer(self) -> Array:
        """The mean answer of a complete block."""
        return self.summed / STEPS

    def error(self, problem: Problem, before: Iterate) -> Array:
        """Estimate the relative error of the answer. `before` is the iterate that the block started
        from.

        It counts the drift of the trial stress too, since a mechanism that is still growing shows
        there first.
        """
        size = total(problem.strain(self.last) ** 2) + _NO_STRAIN * (1 + total(before.trial**2))
        drift = total((self.last.trial - before.trial) ** 2) / size
        unsteady = self.greatest - self.least + abs(self.answer - before.answer)
        return unsteady / abs(self.answer) + _DRIFT * drift


class Stopping(eqx.Module):
    """A rule for ending the iteration.

    Attributes:
        tolerance: The relative error at which the answer has converged.
        most_steps: The number of steps after which the iteration gives up.
        limit: If given, the iteration also ends once the answer is clearly on one side of it.
    """

    tolerance: float = eqx.field(static=True)
    most_steps: int = eqx.field(static=True)
    limit: Array | None = None

    def is_met(self, block: Block, problem: Problem, before: Iterate) -> Array:
        """Return whether each sample may stop after this block. The caller checks `most_steps`."""
        error = block.error(problem, before)
        is_met = error < self.tolerance
        if self.limit is not None:
            is_met |= _CLEAR * error < abs(self.limit / block.answer - 1)
        # Where the ground fails without the footing, its capacity falls without end.
        return is_met | ((block.answer < before.answer) & (before.answer < 0) & (error < _STEADY))
