"""How a run is cut into chunks and tiles, so that padding adds little on any rung."""

from collections.abc import Iterator
from dataclasses import dataclass

from slopejax.execution._hardware import hardware
from slopejax.execution._plan import TilePlan, power_above, power_below

_TILES_OF_ROOM = 1024
"""Under shortcuts, a chunk may be so long that the audit alone fills four tiles on the top rung."""
_MOST_ROOM = 2**24
"""Samples in such a chunk at most, which holds each column of a queue to 64 MiB."""
_TILES_ON_TOP = 4
"""Half of the last tile is padding on average, so with four it adds an eighth."""
_SMALL_TILE = 256
"""No tile is cut below this to save padding: a smaller one costs more for each sample."""


def spans(start: int, stop: int, chunk: int) -> Iterator[tuple[int, int]]:
    """Pieces that end at multiples of `chunk`, a power of 2, so that none spans two epochs."""
    while start < stop:
        yield start, (start := min(start + chunk - start % chunk, stop))


def room_for(plan: TilePlan, usual_chunk: int, shortcuts: bool) -> int:
    """The most samples that the devices take in one go, a power of 2."""
    if plan.chunk or not shortcuts:
        return plan.chunk_for(usual_chunk)
    return max(min(power_above(_TILES_OF_ROOM * plan.samples), _MOST_ROOM), usual_chunk)


@dataclass(frozen=True)
class Pace:
    """What decides how a run of `samples` is cut up. Each worker applies it to its own devices.

    `shares` of the samples are expected on each rung, and `given` is the user's plan, if any.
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
        return self.given or TilePlan.fitting(self.bytes_per_sample)

    def room(self, plan: TilePlan) -> int:
        return room_for(plan, self.usual_chunk, len(self.shares) > 1)

    def queue_room(self, plan: TilePlan) -> int:
        """A costly model has one size of queue, so that its short and long runs share their programs."""
        return max(self.room(plan), room_for(plan, self.usual_chunk, self.is_costly))

    def chunk(self) -> int:
        """Long enough to fill tiles on the top rung, and short enough to share among the cores."""
        plan = self.plan()
        target = hardware()
        if plan.chunk or len(self.shares) == 1:
            return self.room(plan)
        full = (1 if self.skips_padding else _TILES_ON_TOP) * plan.samples / self.shares[-1]
        least = _TILES_ON_TOP / 2 * min(plan.samples, _SMALL_TILE) / self.shares[-1]
        shared = max(self.samples / target.threads, least * len(target.devices))
        return min(power_above(max(min(full, shared), self.usual_chunk)), self.room(plan))

    def tile(self, largest: int, share: float, devices: int) -> int:
        """For a rung that `share` of a chunk reaches: a device fills at least two such tiles."""
        expected = share * min(self.chunk(), self.samples) / devices
        return min(largest, max(power_below(expected / 2), _SMALL_TILE))
