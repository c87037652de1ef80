"""A closer look at chosen samples: their values, mechanisms, consequences and flags."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array, in_precision, join, pad_to, take, to_numpy
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._threads import map_in_order
from slopejax.reliability._limit_state import Assessment, LimitState

_LARGEST_TILE = 2048


@dataclass(frozen=True, eq=False)
class Failures:
    """Samples from the failure domain. `u` is (dimension, samples) and `weight` sums to 1."""

    u: Array
    value: Array
    mechanism: Array
    consequence: Array | None
    weight: Array

    def __len__(self) -> int:
        return len(self.value)


@compiled
def _examine_tile(
    model: LimitState, u: Array, plan: TilePlan
) -> tuple[Assessment, dict[str, Array]]:
    return model.assess(u, plan), model._diagnose(u, plan)


@in_float32
def examine(model: LimitState, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
    """Assess and diagnose at least one sample, tile by tile on all cores."""
    model, size = in_precision(model, np.float32), min(plan.samples, _LARGEST_TILE)

    @in_float32
    def tile(start: int) -> tuple[Assessment, dict[str, Array]]:
        padded = pad_to(np.asarray(u[:, start : start + size], np.float32), size, axis=1)
        return to_numpy(_examine_tile(model, padded, plan))

    return take(join(list(map_in_order(tile, range(0, u.shape[1], size)))), slice(u.shape[1]))


def examine_failures(
    model: LimitState, u: Array, plan: TilePlan, weight: Array | None = None
) -> tuple[Failures, dict[str, float]]:
    """The failed samples `u`, and the share of them that each of the model's flags touched."""
    if u.shape[1] == 0:
        return Failures(u, np.empty(0), np.empty(0, int), None, np.empty(0)), {}
    found, flags = examine(model, u, plan)
    weight = np.ones(u.shape[1]) if weight is None else np.asarray(weight, float)
    weight = weight / weight.sum()
    failures = Failures(u, found.value, found.mechanism, found.consequence, weight)
    return failures, {name: float(weight @ flag) for name, flag in flags.items()}


def weighted_quantiles(values: Array, weight: Array | None = None) -> dict[str, float]:
    """The 5%, 50% and 95% points, under the keys that results use."""
    points = np.quantile(values, [0.05, 0.5, 0.95], weights=weight, method="inverted_cdf")
    return dict(zip(("p05", "p50", "p95"), map(float, points), strict=True))
