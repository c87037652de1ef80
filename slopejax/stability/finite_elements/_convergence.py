"""When an iteration has converged. It is judged after each block of steps."""

from typing import NamedTuple

import equinox as eqx

from slopejax._arrays import Array, library_of
from slopejax.stability.finite_elements._splitting import Iterate, Problem, total

STEPS = 16
"""In a block: about one swing of the estimate, so that their mean is steadier than any of them."""
_DRIFT = 0.02
"""The error of the answer over the square of the share by which a block changed the strain."""
_CLEAR = 10.0
"""An answer that is so many times its error from a limit lies on that side of it. On Cho's slopes the
true error is at most five times the estimate."""
_STEADY = 0.2
"""An answer whose error is below this is past the swings of its start."""
_NO_STRAIN = 1e-12
"""Of the trial stress, squared. Below it nothing yields, and what is left is rounding."""


class Block(NamedTuple):
    """The `last` iterate, and the sum, the least and the greatest of the answers so far."""

    last: Iterate
    summed: Array
    least: Array
    greatest: Array

    @classmethod
    def after(cls, iterate: Iterate) -> "Block":
        none = library_of(iterate.answer).zeros_like(iterate.answer)
        return cls(iterate, none, none + float("inf"), none - float("inf"))

    def extended(self, iterate: Iterate) -> "Block":
        xp = library_of(iterate.answer)
        answer = iterate.answer
        least = xp.minimum(self.least, answer)
        greatest = xp.maximum(self.greatest, answer)
        return Block(iterate, self.summed + answer, least, greatest)

    @property
    def answer(self) -> Array:
        return self.summed / STEPS

    def error(self, problem: Problem, before: Iterate) -> Array:
        """Of the answer, as a share of it. A mechanism that is still growing shows in the drift first."""
        size = total(problem.strain(self.last) ** 2) + _NO_STRAIN * (1 + total(before.trial**2))
        drift = total((self.last.trial - before.trial) ** 2) / size
        unsteady = self.greatest - self.least + abs(self.answer - before.answer)
        return unsteady / abs(self.answer) + _DRIFT * drift


class Stopping(eqx.Module):
    """At an error of `tolerance`, or once the answer is clear of any `limit`; or after `most_steps`."""

    tolerance: float = eqx.field(static=True)
    most_steps: int = eqx.field(static=True)
    limit: Array | None = None

    def is_met(self, block: Block, problem: Problem, before: Iterate) -> Array:
        error = block.error(problem, before)
        is_met = error < self.tolerance
        if self.limit is not None:
            is_met |= _CLEAR * error < abs(self.limit / block.answer - 1)
        # Where the ground fails without the footing, its capacity falls without end.
        return is_met | ((block.answer < before.answer) & (before.answer < 0) & (error < _STEADY))
