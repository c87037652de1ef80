"""How a run is cut into chunks and tiles, so that padding adds little on any rung of the ladder.

A chunk is the samples that go up the ladder together, and a tile is those that a rung evaluates in
one step. Compiled programs have fixed sizes, so the last tile on each rung is padded. Few samples
reach the top rung, so a run with shortcuts needs long chunks to fill its tiles there.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from slopejax.execution._hardware import hardware
from slopejax.execution._plan import TilePlan, power_above, power_below

_TILES_OF_ROOM = 1024
"""With shortcuts, a chunk may be this many tiles long, so that the audit alone fills four tiles on
the top rung."""
_MOST_ROOM = 2**24
"""The most samples in a chunk with shortcuts, which holds each column of a queue to 64 MiB."""
_TILES_ON_TOP = 4
"""A chunk aims to fill this many tiles on the top rung. Half of the last tile is padding on
average, so with four it adds an eighth."""
_SMALL_TILE = 256
"""No tile is cut below this to save padding, since a smaller one costs more for each sample."""


def spans(start: int, stop: int, chunk: int) -> Iterator[tuple[int, int]]:
    """Yield (start, stop) for pieces of a range of samples, cut at the multiples of `chunk`.

    `chunk` is a power of 2, so that no piece spans two epochs of 2^32 samples.
    """
    while start < stop:
        end = min(start + chunk - start % chunk, stop)
        yield start, end
        start = end


def room_for(plan: TilePlan, usual_chunk: int, shortcuts: bool) -> int:
    """Return the most samples that the devices take in one go, which is a power of 2."""
    if plan.chunk or not shortcuts:
        return plan.chunk_for(usual_chunk)
    return max(min(power_above(_TILES_OF_ROOM * plan.samples), _MOST_ROOM), usual_chunk)


@dataclass(frozen=True)
class Pace:
    """The facts that decide how a run is cut up. Each worker applies them to its own devices.

    Attributes:
        samples: The number of samples in the run.
        shares: The share of the samples that is expected on each rung.
        usual_chunk: The model's length of chunk without shortcuts.
        bytes_per_sample: The memory that the model needs for one sample.
        given: The user's plan, if there is one.
        skips_padding: Whether the model spends less on a tile that is not full.
    """

    samples: int
    shares: tuple[float, ...]
    usual_chunk: int
    bytes_per_sample: int
    given: TilePlan | None
    skips_padding: bool = False
    is_costly: bool = False
    """Whether the model's samples cost so much that a long queue adds nothing to them."""

    def plan(self) -> TilePlan:
        """Return the user's plan, or else one that fits the memory of this worker's devices."""
        return self.given or TilePlan.fitting(self.bytes_per_sample)

    def room(self, plan: TilePlan) -> int:
        """Return the most samples that the devices take in one go in this run."""
        return room_for(plan, self.usual_chunk, len(self.shares) > 1)

    def queue_room(self, plan: TilePlan) -> int:
        """Return the number of samples that a queue has room for.

        A costly model has one size of queue, so that its short and long runs share their programs.
        """
        return max(self.room(plan), room_for(plan, self.usual_chunk, self.is_costly))

    def chunk(self) -> int:
        """Return a length of chunk that fills tiles on the top rung, yet lets the cores share the run."""
        plan = self.plan()
        target = hardware()
        if plan.chunk or len(self.shares) == 1:
            return self.room(plan)
        filling_top = (1 if self.skips_padding else _TILES_ON_TOP) * plan.samples / self.shares[-1]
        shortest = _TILES_ON_TOP / 2 * min(plan.samples, _SMALL_TILE) / self.shares[-1]
        per_thread = max(self.samples / target.threads, shortest * len(target.devices))
        length = max(min(filling_top, per_thread), self.usual_chunk)
        return min(power_above(length), self.room(plan))

    def tile(self, largest: int, share: float, devices: int) -> int:
        """Return the tile for a rung that `share` of the samples reach.

        Each device fills at least two such tiles, unless they would be smaller than `_SMALL_TILE`.
        """
        expected = share * min(self.chunk(), self.samples) / devices
        return min(largest, max(power_below(expected / 2), _SMALL_TILE))
