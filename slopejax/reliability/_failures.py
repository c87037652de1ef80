"""A closer look at chosen samples: their values, mechanisms, consequences and flags."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from slopejax._arrays import Array
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan, within_memory
from slopejax.fields._synthesis import Detached
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._offers import sampling_of

T = TypeVar("T")

_LARGEST_TILE = 2048
"""Samples. The host holds few, so a GPU's far larger tile would be mostly padding."""


@dataclass(frozen=True, eq=False)
class Failures:
    """Samples from the failure domain. `len` gives their number.

    Attributes:
        u: Their standard normals, shaped (dimension, samples).
        value: The limit state's value in each; for a slope, the least factor of safety less 1. It
            is NaN where it could not be solved.
        mechanism: The number of the mechanism that governs each, from 0.
        consequence: The size of each failure; for a slope, the sliding volume in m3 per m or ft3
            per ft. None if the model has none, or if there are no samples.
        weight: Each sample's share of the failures. The weights sum to 1.
    """

    u: Array
    value: Array
    mechanism: Array
    consequence: Array | None
    weight: Array

    def __len__(self) -> int:
        return len(self.value)


def plan_for(model: LimitState) -> TilePlan:
    """Return the plan of tiles that fits the model on the present device."""
    return TilePlan.fitting(sampling_of(model).bytes_per_sample())


def tile_size(plan: TilePlan) -> int:
    """For samples that the host holds."""
    return min(plan.samples, _LARGEST_TILE)


@partial(compiled, sweeps=True)
def _assess_tile(model: LimitState, u: Array, plan: TilePlan) -> Assessment:
    return model.assess(u, plan)


@partial(compiled, sweeps=True)
def _examine_tile(
    model: LimitState, u: Array, plan: TilePlan
) -> tuple[Assessment, dict[str, Array]]:
    return sampling_of(model).examine(u, plan)


@partial(compiled, sweeps=True)
def tested_tile(model: LimitState, u: Array, threshold: Array, plan: TilePlan) -> Array:
    return model.test(u, threshold, plan)


@in_float32
def _by_tile(
    function: Callable[..., T],
    model: LimitState,
    u: Array,
    plan: TilePlan,
    *more: Any,
    stage: Stage | None = None,
) -> T:
    """Apply a function to at least one sample, tile by tile on all cores."""
    padded = sampling_of(model).padded()
    held = Detached.of(padded, np.float32)

    def attempt(plan: TilePlan) -> T:
        def of_tile(rows: Array) -> T:
            return function(held.model, held.inputs(rows.T), *more, plan)

        return in_batches(of_tile, np.asarray(u.T, np.float32), plan.samples, True, stage)

    def unpadded(part: Any) -> Any:
        if not isinstance(part, Assessment) or padded.mechanisms == model.mechanisms:
            return part
        return replace(part, mechanism=np.minimum(part.mechanism, model.mechanisms - 1))

    found, _ = within_memory(attempt, replace(plan, samples=held.tile(tile_size(plan))))
    sampling_of(model).raise_pending()
    return jax.tree.map(unpadded, found, is_leaf=lambda part: isinstance(part, Assessment))


def judge(model: LimitState, u: Array, threshold: float, plan: TilePlan) -> Array:
    return _by_tile(tested_tile, model, u, plan, np.float32(threshold))


def assess(model: LimitState, u: Array, plan: TilePlan) -> Assessment:
    with (
        Stage("Solving samples", u.shape[1])
        if u.shape[1] > tile_size(plan)
        else nullcontext() as stage
    ):
        return _by_tile(_assess_tile, model, u, plan, stage=stage)


def examine_again(model: LimitState, u: Array, plan: TilePlan) -> Assessment:
    """`assess`, by the code that examining a run's samples has compiled already."""
    return _by_tile(_examine_tile, model, u, plan)[0]


def _examined(
    name: str, model: LimitState, u: Array, plan: TilePlan
) -> tuple[Assessment, dict[str, Array]]:
    with Stage(name, u.shape[1]) as stage:
        return _by_tile(_examine_tile, model, u, plan, stage=stage)


def examine_subsample(
    model: LimitState, u: Array, plan: TilePlan
) -> tuple[Array, dict[str, float]]:
    """The values of plain samples, and the share of them that each of the model's flags touched."""
    if u.shape[1] == 0:
        return np.empty(0), {}
    found, flags = _examined("Solving the first samples", model, u, plan)
    return found.value, {name: float(flag.mean()) for name, flag in flags.items()}


def examine_failures(
    model: LimitState, u: Array, plan: TilePlan, weight: Array | None = None
) -> tuple[Failures, dict[str, float]]:
    """The failed samples `u`, and the share of them that each of the model's flags touched."""
    if u.shape[1] == 0:
        return Failures(u, np.empty(0), np.empty(0, int), None, np.empty(0)), {}
    found, flags = _examined("Solving the failures", model, u, plan)
    weight = np.ones(u.shape[1]) if weight is None else np.asarray(weight, float)
    weight = weight / weight.sum()
    failures = Failures(u, found.value, found.mechanism, found.consequence, weight)
    return failures, {name: float(weight @ flag) for name, flag in flags.items()}


def weighted_quantiles(values: Array, weight: Array | None = None) -> dict[str, float]:
    """The 5%, 50% and 95% points, under the keys that results use."""
    points = np.quantile(values, [0.05, 0.5, 0.95], weights=weight, method="inverted_cdf")
    return dict(zip(("p05", "p50", "p95"), map(float, points), strict=True))
