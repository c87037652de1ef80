"""A pilot that sets each rung's grey zone, and leaves out a rung that does not pay.

It has its own samples and runs on the CPU, so a model's ladder is the same for every seed and on
any devices.
"""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, in_precision, pad_to
from slopejax._progress import Stage
from slopejax.execution._compile import in_float32
from slopejax.execution._hardware import available_cores, on_cpu
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import Purpose
from slopejax.execution._threads import map_in_order, side_by_side
from slopejax.fields._synthesis import Detached
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._judging import held_rung, margins_of
from slopejax.reliability.ladder._ladder import FAR_ODDS, Audit, Ladder, LinearRung, ModelRung, Rung
from slopejax.reliability.ladder._queue import Queue
from slopejax.reliability.ladder._stream import Stream

_LINEAR_POOL = 2**19
"""The samples that rung 0 sorts. They need no fields, so there can be enough to reach the tail."""
_NEAR_POOL = 3072
"""The most of those that rung 0 passes which the next rung sorts. Few, since each needs its fields."""
_THRESHOLDS = (0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1, 1.5, 2.5)
"""Values tried in turn as the limit of failure; for a slope, F less 1. The steps are finest near 0."""
_FAILURES_WANTED = 800
"""The threshold is raised until about this many of the pool fail, to show the misses."""
_SHARE_WANTED = 0.1
"""Or until this share of it fails, if that is fewer, so that the failures are still a tail."""
_PROBES = 256
"""The samples that meet the whole model in each round: one tile."""
_DENSE_RANKS = 64
"""The first round probes about this many of the lowest margins closely, then ever more thinly."""
_FEWEST_ROUNDS = 2
"""Of probing, before the reach is trusted: one round may find no farther failure by chance."""
_MOST_ROUNDS = 5
"""Of probing. This bounds the pilot's cost; the audit corrects for what it has not seen."""
_SAFETY = 1.5
"""The grey zone reaches this many times as far from the limit as any failure that was seen."""
_NARROWEST = 1e-3
"""The least width of a grey zone, in the rung's margin, so that one exists even if no miss was seen."""
_MOST_PASSED = 0.6
"""A rung that passes on more than this share of its samples costs about what it saves."""


class _Pilot:
    """Margins and verdicts of the pilot's samples, by their numbers."""

    def __init__(self, top: Rung, stream: Stream, plan: TilePlan, room: int) -> None:
        own = replace(stream, seed=0, plain_until=0, purpose=Purpose.CALIBRATING_THE_LADDER)
        self.top = held_rung(top, None)
        self.draws = in_precision(own.draws(), np.float32)
        self.plan = plan
        self.room = room
        self.threshold = 0.0

    def margins(self, held: Detached[Rung], numbers: Array, threshold: float) -> Array:
        """The cores share whole tiles, so only the last is padded; or any parts, if padding is free."""
        rung = held.model
        plan = replace(self.plan, samples=held.tile(rung.tile(self.plan)))
        is_free = isinstance(rung, ModelRung) and sampling_of(rung.model).skips_padding
        unit = 1 if is_free else plan.samples
        size = unit * -(-len(numbers) // (unit * available_cores()))
        size = min(max(size, 1), self.room)

        def part(start: int) -> Array:
            own = numbers[start : start + size].astype(np.uint32)
            columns = {"numbers": pad_to(own, self.room), "odds": np.ones(self.room, np.int32)}
            queue = Queue({k: v[None] for k, v in columns.items()}, np.array([len(own)], np.int32))
            found = margins_of(held, self.draws, np.float32(threshold), queue, plan, None)[0]
            return np.asarray(found)[0, : len(own)]

        return np.concatenate([np.zeros(0), *map_in_order(part, range(0, len(numbers), size))])

    def fails(self, numbers: Array) -> Array:
        """By the whole model, at the pilot's threshold. An unsolved sample counts."""
        return ~(self.margins(self.top, numbers, self.threshold) > 0)

    def raise_threshold(self, ranked: Array) -> None:
        """Until enough of a pool fails. `ranked` has its numbers, the lowest margins first."""
        wanted = min(_FAILURES_WANTED, _SHARE_WANTED * len(ranked))
        probes = ranked[np.unique(np.linspace(0, 2 * wanted, _PROBES).astype(int))]
        for self.threshold in _THRESHOLDS:
            if self.fails(probes).mean() >= 0.5:
                break

    def limit_and_reach(self, numbers: Array, margins: Array, known: bool) -> tuple[float, float]:
        """The margin at which failure begins, and how far above that a sample was seen to fail.

        `margins` rise. If the limit is `known` it is 0. Otherwise it is the margin that has as
        many samples below it as fail.
        """
        spread = _DENSE_RANKS * (np.geomspace(1, 1 + len(numbers) / _DENSE_RANKS, _PROBES + 1) - 1)
        ranks = np.unique(np.minimum(spread[:-1].astype(int), len(numbers) - 1))
        failed = self.fails(numbers[ranks])
        failures = np.diff(ranks, append=len(numbers))[failed].sum()
        limit = 0.0 if known else float(margins[min(failures, len(numbers) - 1)])
        reach = float(margins[ranks[failed]].max(initial=limit)) - limit
        unseen = np.ones(len(numbers), bool)
        unseen[ranks] = False
        for rounds in range(1, _MOST_ROUNDS + 1):
            # Probe from inside the reach to well beyond it, where a failure would lengthen it.
            left = np.flatnonzero(unseen & (margins >= limit + reach / 2))
            within = np.searchsorted(margins[left], limit + 2 * reach)
            if not len(left := left[: max(within, _PROBES)]):
                break
            ranks = left[np.unique(np.linspace(0, len(left) - 1, _PROBES).astype(int))]
            unseen[ranks], before = False, reach
            highest = margins[ranks[self.fails(numbers[ranks])]].max(initial=limit)
            reach = max(reach, float(highest) - limit)
            if rounds >= _FEWEST_ROUNDS and reach <= 1.2 * before:
                break
        return limit, reach

    def audit(self, held: Detached[Rung], pool: Array, usual: Array) -> Audit:
        """`usual` are the pool's margins on the rung at a threshold of 0."""
        rung = held.model
        unmoved = self.threshold == 0 or isinstance(rung, LinearRung)
        margins = usual if unmoved else self.margins(held, pool, self.threshold)
        (open_,) = np.nonzero(margins >= (0 if rung.conclusive else -np.inf))
        order = open_[np.argsort(margins[open_], kind="stable")]
        limit = 0.0
        reach = np.inf
        if len(order):
            limit, reach = self.limit_and_reach(pool[order], margins[order], rung.conclusive)
        clear = usual[usual > limit]
        least = float(np.quantile(clear, rung.doubtful_share)) - limit if len(clear) else 0.0
        width = max(_SAFETY * reach, least, _NARROWEST)
        return Audit.of(rung, limit + width, limit + rung.near_zone * width)


@on_cpu
@in_float32
def calibrated(
    shortcuts: list[Rung], bare: Ladder, stream: Stream, plan: TilePlan, room: int, pool_size: int
) -> Ladder:
    """The ladder of those `shortcuts` that pay, under the whole model of `bare`.

    `pool_size` samples are sorted by a lowest rung that makes fields. With the run's own `plan`
    and `room`, the pilot compiles nothing that a run on the CPU will not use.
    """
    pilot = _Pilot(bare.rungs[0], stream, plan, room)
    held = [held_rung(rung, None) for rung in shortcuts]
    rungs = list[Rung]()
    audits = list[Audit]()
    shares = [1.0]
    with Stage("Setting up the shortcuts", len(shortcuts) + 1) as stage:
        one = np.zeros(1, int)
        side_by_side(*(lambda r=rung: pilot.margins(r, one, 0) for rung in (pilot.top, *held)))
        stage.advance()
        pool = np.zeros(0, int)
        for given, rung in zip(shortcuts, held, strict=True):
            if not rungs:
                pool = np.arange(_LINEAR_POOL if isinstance(given, LinearRung) else pool_size)
            usual = pilot.margins(rung, pool, 0)
            if not rungs:
                pilot.raise_threshold(pool[np.argsort(usual, kind="stable")])
            audit = pilot.audit(rung, pool, usual)
            passed = float(np.mean(~(usual < audit.proved) / audit.odds(usual, np)))
            if passed < _MOST_PASSED:
                rungs = [*rungs, given]
                audits = [*audits, audit]
                shares.append(max(shares[-1] * passed, 1 / FAR_ODDS))
                pool = pool[~(usual >= audit.grey)][:_NEAR_POOL]
            stage.advance()
    return Ladder((*rungs, *bare.rungs), (*audits, *bare.audits), tuple(shares))
