"""Count the failures among a run of consecutive samples, on the tuned path."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from slopejax._arrays import Array, in_precision
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._devices import dealt, local_mesh, over_tiles, ran_out_of_memory, replicated
from slopejax.execution._plan import TilePlan, available_cores
from slopejax.execution._streams import EPOCH, draw_samples, stream_key
from slopejax.execution._threads import map_in_order
from slopejax.reliability._limit_state import FAILED, SAFE, UNSOLVED, LimitState
from slopejax.reliability._mixture import Mixture
from slopejax.reliability._screen import Audit, Screen
from slopejax_kernels.normals import standard_normals

_PILOT_STREAM, _PILOT_FAILING = 4, 0.1
_THRESHOLDS = (0, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1, 1.5, 2.5)
_SMALLEST_TILE = 8


def judge_tiles(
    judge: LimitState | Screen,
    mixture: Mixture | None,
    key: Array,
    threshold: Array,
    numbers: Array,
    tiles: Array,
    plan: TilePlan,
    mesh: Mesh | None,
) -> tuple[Array, Array | None]:
    """A model's verdicts or a screen's margins, and the log weights, of `dealt` sample numbers."""

    def judge_tile(shared: Any, numbers: Array) -> tuple[Array, Array | None]:
        judge, mixture, key, threshold = shared
        u = standard_normals(key, numbers, judge.dimension)
        u = u if mixture is None else jax.lax.optimization_barrier(mixture.shifted(u, numbers))
        found = (
            judge.margin(u, threshold, plan)
            if isinstance(judge, Screen)
            else judge.test(u, threshold, plan).astype(jnp.int8)
        )
        return found, None if mixture is None else mixture.log_weight(u)

    return over_tiles(judge_tile, (judge, mixture, key, threshold), numbers, tiles, mesh)


_judge_tiles = compiled(judge_tiles, sweeps=True)


@dataclass(frozen=True)
class Count:
    """The outcome of samples up to `stop`: which failed, with their weights and the unsolved's.

    Behind a screen, `examined` samples met the whole model, `audited` of them only as a check, and
    `missed` of those were not safe. `tile` is the size that memory forced, or 0.
    """

    stop: int
    failed: Array
    weights: Array
    unsolved: Array
    examined: int = 0
    audited: int = 0
    missed: int = 0
    tile: int = 0


@dataclass(eq=False)
class Counter:
    """Counts failures chunk by chunk. It holds host arrays, and puts them on the devices when first used."""

    model: LimitState
    seed: int
    plan: TilePlan
    mixture: Mixture | None = None
    screen: Screen | None = None
    audit: Audit | None = None
    _halved: bool = field(default=False, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_held"}

    @cached_property
    def _held(self) -> tuple[Mesh | None, LimitState, Screen | None, Mixture | None]:
        mesh = local_mesh() if self.model._differentiable else None
        return mesh, *replicated(
            in_precision((self.model._tuned(), self.screen, self.mixture), np.float32), mesh
        )

    def samples(self, indices: Array) -> Array:
        """The u of chosen samples."""
        indices = np.asarray(indices, np.int64)
        z = draw_samples(self.seed, indices, self.model.dimension)
        return z if self.mixture is None else self.mixture.shifted(z, indices).astype(np.float32)

    @in_float32
    def _judged(
        self, screened: bool, key: Array, numbers: Array, threshold: float = 0.0
    ) -> tuple[Array, Array]:
        """Verdicts or margins, and weights. Running out of memory halves the tile."""
        (mesh, model, screen, mixture), plan = self._held, self.plan
        try:
            tiles = dealt(
                numbers,
                max(plan.chunk_for(self.model._chunk), self.model._chunk),
                plan.samples,
                mesh,
            )
            found = _judge_tiles(
                screen if screened and screen else model,
                mixture,
                key,
                np.float32(threshold),
                *tiles,
                plan,
                mesh,
            )
            found, logs = jax.tree.map(lambda a: np.asarray(a).ravel()[: len(numbers)], found)
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not ran_out_of_memory(error):
                raise
            if plan.samples <= _SMALLEST_TILE:
                raise MemoryError(
                    f"a tile of {plan.samples} samples does not fit on the device"
                ) from error
            self.plan, self._halved = replace(plan, samples=plan.samples // 2), True
            return self._judged(screened, key, numbers, threshold)
        model._raise_pending()
        return found, np.ones(len(numbers)) if logs is None else np.exp(logs.astype(float))

    def calibrate(self) -> Audit:
        """Set the grey zone from a pilot, at a threshold that fails enough of it to show the misses."""
        key, numbers = (
            stream_key(self.seed, purpose=_PILOT_STREAM),
            np.arange(max(self.model._chunk // 2, 2048)),
        )
        for threshold in _THRESHOLDS:
            if (self._judged(True, key, numbers[:256], threshold)[0] < 0).mean() >= _PILOT_FAILING:
                break
        margins = self._judged(True, key, numbers, threshold)[0]
        (doubtful,) = np.nonzero(
            (margins >= 0) & (margins <= np.nanquantile(margins, (margins < 0).mean() / 2 + 0.5))
        )
        parts = [part for part in np.array_split(doubtful, available_cores()) if len(part)]
        verdicts = map_in_order(lambda part: self._judged(False, key, part, threshold)[0], parts)
        failed = np.concatenate([np.zeros(0), *verdicts]) != SAFE
        assert self.screen is not None
        usual = self._judged(True, key, numbers)[0]
        return Audit.from_pilot(margins[doubtful[failed]], usual, self.screen.doubtful_share)

    def __call__(self, span: tuple[int, int]) -> Count:
        """Count a span that lies within one chunk."""
        indices, key = np.arange(*span, dtype=np.int64), stream_key(self.seed, span[0] // EPOCH)
        if self.screen is None or self.audit is None:
            (verdicts, weights), tallies = self._judged(False, key, indices % EPOCH), (0, 0, 0)
        else:
            margins, weights = self._judged(True, key, indices % EPOCH)
            verdicts, odds = (
                np.where((margins < 0) & self.screen.conclusive, FAILED, SAFE),
                self.audit.weights(indices, margins),
            )
            if len(chosen := np.flatnonzero((verdicts == SAFE) & (odds > 0))):
                verdicts[chosen] = self._judged(False, key, indices[chosen] % EPOCH)[0]
            weights, tallies = (
                weights * odds,
                (len(chosen), int((odds > 1).sum()), int(((odds > 1) & (verdicts != SAFE)).sum())),
            )
        failed = verdicts == FAILED
        return Count(
            span[1],
            indices[failed],
            weights[failed],
            weights[verdicts == UNSOLVED],
            *tallies,
            self.plan.samples * self._halved,
        )
