"""Shallow slides: an infinite slope in every cell of a terrain, with its F and its own Pf.

Depths are vertical here. Within a cell each property of a soil is one random variable, and all the cells
meet the same scrambled Sobol points.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, take
from slopejax._errors import AnalysisError, InputError, check_count, check_seed
from slopejax._progress import Stage
from slopejax._result import Caution, Json
from slopejax.execution._compile import in_batches, in_float32
from slopejax.execution._plan import power_above
from slopejax.fields._distributions import is_random
from slopejax.physics._retention import EXPONENTIAL, Curve
from slopejax.reliability._estimate import (
    ReliabilityResult,
    binomial_interval,
    pf_text,
    reliability_index,
)
from slopejax.site._flow_checks import flow_warnings
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil, distributions_of, mean_permeabilities
from slopejax.site._transient import RAIN_FACTOR, InfiniteSlope
from slopejax.site._water import Water
from slopejax.site.terrain._build import TerrainSetup, point_laws
from slopejax.site.terrain._raster import Raster, gradient_of
from slopejax.site.terrain._terrain import Terrain
from slopejax.stability.terrain._cell_samples import points_of
from slopejax.stability.terrain._cells import (
    INSIDE,
    Cells,
    Setting,
    Suctions,
    at_centres,
    failures,
    least_factors,
)
from slopejax.stability.terrain._result import TerrainResult
from slopejax.stability.terrain._wetting import Column, Wetting, classes_of

SAMPLES = 1024
_PLANES = 12
"""Under rain or a trend, planes lie at this many equal steps of depth, as well as at each soil's bottom."""
_MOST_CLASSES = 16384
_MOST_RANDOM_CLASSES = 1024
_CHECKED = 64
"""The cells whose own flow is solved, to measure the error of the classes."""
_NOTABLE_CHANGE = 0.02


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CellProbabilities(ReliabilityResult):
    """The probability of a shallow slide in each cell. `pf` is that of the cell in which it is greatest."""

    pf_interval: tuple[float, float]
    samples: int
    seed: int
    maps: dict[str, Raster] = field(default_factory=dict)
    details: Json = field(default_factory=dict)

    def _entries(self) -> Json:
        own = {"pf_interval": self.pf_interval, "samples": self.samples, "seed": self.seed}
        return super()._entries() | own | self.details

    def summary(self) -> list[tuple[str, str]]:
        shares = self.details["expected_share"]
        text = ", ".join(
            f"{row['share']:.3%}" + f" by {row['time']:g} h" * (len(shares) > 1) for row in shares
        )
        return [
            ("Greatest Pf of a cell", pf_text(self.pf, self.pf_interval)),
            ("Area expected to slide", text),
            ("Samples", f"{self.samples:,} in each cell ({self.method}, seed {self.seed})"),
        ]


def _check_soil(soil: Soil, key: str, terrain: Terrain) -> None:
    if soil.suction is not None and not terrain._has_water:
        raise InputError(f"{key}.suction", "there is no water table to give it any")
    if soil.saturated_unit_weight is not None and terrain.transient is not None:
        raise InputError(
            f"{key}.saturated_unit_weight", "under rain the wet soil moves, so give one unit_weight"
        )
    for name, law in distributions_of(soil).items():
        if law.spatial is not None:
            raise InputError(
                f"{key}.spatial",
                "each cell's shallow slide has one value of each property; remove it",
            )
        if name.startswith(("retention.", "suction.")) and is_random(law):
            raise InputError(f"{key}.{name}", "on a terrain it cannot be random")
        if law.tests or (law.gradient and name == "permeability"):
            raise InputError(
                f"{key}.{name}", "for shallow slides it takes no tests, and a permeability no trend"
            )
    if soil.specific_storage:
        raise InputError(f"{key}.specific_storage", "a terrain does not take it")


class ShallowSlides:
    """The analysis of shallow slides in a terrain, by a `method` of the infinite slope."""

    def __init__(self, setup: TerrainSetup, method: Any) -> None:
        self.setup = setup
        terrain, ground = setup.terrain, setup.ground
        self.soils = [terrain.soils[layer.number].soil for layer in ground.layers]
        for layer, soil in zip(ground.layers, self.soils, strict=True):
            _check_soil(soil, f"soil.{layer.number}", terrain)
        if terrain.transient is not None:
            if not terrain._has_water:
                raise InputError(
                    "water.depth", "is missing; it or water.table gives the pressures at the start"
                )
            if is_random(terrain.water_rise):
                raise InputError("water.rise", "under rain on a terrain it cannot be random")
        slopes = np.hypot(
            *gradient_of(np.where(setup.is_known, ground.surface, np.nan), float(ground.cell_size))
        )
        numbers = np.flatnonzero(setup.is_known & (ground.surface - ground.floor > 1e-4)).astype(
            np.int32
        )
        self.cells = Cells(
            numbers, slopes.flat[numbers].astype(np.float32), np.zeros(len(numbers), np.int32)
        )
        has_trend = any(law.gradient for soil in self.soils for law in point_laws(soil).values())
        planes = _PLANES if terrain.transient is not None or has_trend else 1
        self.setting = Setting(
            ground,
            self._suctions(),
            np.arange(planes, 0, -1) / planes,
            np.array(method.minimum_depth or 1e-4),
            has_trend,
        )

    def _suctions(self) -> Suctions | None:
        if not any(soil.suction for soil in self.soils):
            return None
        rows = []
        for soil in self.soils:
            suction, curve = soil.suction, soil.retention
            angle, most = (suction.angle or 0, suction.maximum) if suction else (0, 0)
            shape = (
                (curve.alpha, curve.n or 2, curve.model == EXPONENTIAL) if curve else (1, 2, True)
            )
            rows.append(
                (
                    np.tan(np.radians(angle)),
                    bool(suction and suction.effective_saturation),
                    1e30 if most is None else most,
                    *shape,
                )
            )
        tan, is_effective, most, alpha, n, is_exponential = np.array(rows, float).T
        curve = (
            Curve(alpha)
            if is_exponential.all()
            else Curve(alpha, n, is_exponential > 0 if is_exponential.any() else None)
        )
        return Suctions(tan, is_effective, most, curve if is_effective.any() else None)

    @cached_property
    def _slope(self) -> Slope:
        """An infinite slope of the terrain's soils under its rain, which checks them."""
        terrain = self.setup.terrain
        soils = [
            replace(soil, polygon=None, top=-k / len(self.soils) if k else None)
            for k, soil in enumerate(self.soils)
        ]
        water = Water(table=-1)
        return Slope(
            infinite=InfiniteSlope(30, 1),
            soils=soils,
            water=water,
            transient=terrain.transient,
            units=terrain.units,
        )

    @cached_property
    def _columns(self) -> Column:
        ground = self.setup.ground
        places = at_centres(ground, self.cells.number)
        surface = places.nearest(ground.surface)
        depth = surface - places.read(ground.floor)
        permeabilities = [
            places.nearest(layer.means["permeability"])
            if "permeability" in layer.means
            else 0 * depth + mean_permeabilities(soil)[0]
            for layer, soil in zip(ground.layers, self.soils, strict=True)
        ]
        return Column(
            depth,
            1 / np.hypot(1, self.cells.slope),
            np.maximum(ground.water_depth(places, surface, {}), 0) / depth,
            np.column_stack(
                [np.minimum(top / depth, 1) for top in ground.top_depths(places, surface)]
            ),
            np.column_stack(permeabilities),
            0 * depth + ground.usual[RAIN_FACTOR],
        )

    @cached_property
    def _wetting(self) -> Wetting:
        return Wetting(self._slope, self._columns)

    @cached_property
    def _reported(self) -> Array:
        """The numbers of the times that are reported, which include the start."""
        if (transient := self.setup.terrain.transient) is None:
            return np.zeros(1, int)
        return np.unique(
            [np.abs(self._wetting.times - hour).argmin() for hour in (0, *transient.times)]
        )

    @cached_property
    def _at_mean_flow(self) -> tuple[Array, Array]:
        """The changes in head of each class at mean values, and the class of each cell."""
        classes, kinds = classes_of(self._columns, _MOST_CLASSES)
        changes = self._wetting.changes(classes)
        if np.isnan(changes).any():
            raise AnalysisError(
                f"The flow did not converge in {np.isnan(changes[kinds, 0, 0]).sum():,} cells. "
                "Check the units of each permeability and retention curve, "
                "and the depths of the soil and of the table."
            )
        return changes, kinds

    @in_float32
    def _by_cell(self, cells: Cells, changes: Array) -> tuple[Array, ...]:
        """Return each cell's F at the reported times, its least F with that time's number and its depth; and
        then the least F of any cell, and the number that fail, at every time.
        """
        setting = in_precision(self.setting, np.float32)
        table = None if changes is None else jnp.asarray(changes.transpose(0, 2, 1))
        overall = []

        def of_tile(tile: tuple[Cells, Array]) -> tuple[Array, ...]:
            factors, depths = map(np.asarray, least_factors(setting, tile[0], table))
            # Once a soil is full, F stays as it is, and the first of those times is the critical one.
            times = (factors <= factors.min(axis=1, keepdims=True) * (1 + 1e-4)).argmax(axis=1)
            each = np.arange(len(factors))
            is_new = np.diff(tile[1], prepend=-1) > 0
            overall.append((factors.min(axis=0), (factors[is_new] < 1).sum(axis=0)))
            return factors[:, self._reported], factors[each, times], times, depths[each, times]

        size = min(power_above(len(cells.number)), 32768 if changes is None else 2048)
        with Stage("Finding F in each cell", len(cells.number)) as stage:
            by_cell = in_batches(of_tile, (cells, np.arange(len(cells.number))), size, True, stage)
        return (
            *by_cell,
            np.min([row[0] for row in overall], axis=0),
            np.sum([row[1] for row in overall], axis=0),
        )

    def _as_map(self, values: Array) -> Raster:
        grid = np.full(self.setup.is_known.size, np.nan)
        grid[self.cells.number] = values
        return self.setup.as_map(grid)

    def _warnings(self) -> Iterator[str]:
        ground = self.setup.ground
        yield from self.setup.warnings
        if ground.water is not None and (
            count := ((ground.water > ground.surface + 1e-3) & self.setup.is_known).sum()
        ):
            text = f"The table lies above the ground in {count:,} cells. It was held at the ground there."
            yield Caution("table-held-at-ground", text, key="water", cells=count)
        if self.setup.terrain.transient is not None:
            yield from flow_warnings(self._slope)

    def _flow_error(self, least: Array) -> float:
        """Return the most by which the F of some cells changes, the weakest among them, on their own flow."""
        weak = np.flatnonzero(least < max(2.0, 1.5 * least.min()))
        chosen = np.append(least.argmin(), np.random.default_rng(0).choice(weak, _CHECKED - 1))
        cells = take(self.cells, chosen)._replace(kind=np.arange(_CHECKED, dtype=np.int32))
        exact = self._by_cell(cells, self._wetting.changes(take(self._columns, chosen)))[1]
        return float(np.nanmax(np.abs(exact - least[chosen]) / np.maximum(exact, 0.5)))

    def at_mean(self) -> TerrainResult:
        """Return the F of every cell, with every property at its mean."""
        setup, cells, changes = self.setup, self.cells, None
        if setup.terrain.transient is not None:
            changes, kinds = self._at_mean_flow
            cells = cells._replace(kind=kinds)
        reported, least, times, depths, history, failing = self._by_cell(cells, changes)
        if not np.isfinite(least).any():
            raise AnalysisError(
                "No cell can slide: the ground is level, or its soil is thinner than minimum_depth."
            )
        k = int(least.argmin())
        maps = {
            "factor_of_safety": self._as_map(least),
            "slide_depth": self._as_map(np.where(np.isfinite(least), depths, np.nan)),
        }
        details: Json = {"cells": {"count": len(least), "failing": int((least < 1).sum())}}
        warnings = list(self._warnings())
        if changes is not None:
            error = self._flow_error(least)
            details["flow"] = {"classes": len(changes), "factor_change": error}
            if error > _NOTABLE_CHANGE:
                text = (
                    "Cells share the flow of others like them, which changes their F by up to "
                    f"{error:.1%}."
                )
                warnings.append(Caution("coarse-flow", text, key="terrain", factor_change=error))
        if changes is not None and len(hours := self._wetting.times) > 1:
            details["critical_time"] = float(hours[times[k]])
            details["history"] = [
                {
                    "time": hour,
                    "factor_of_safety": factor,
                    "failing_cells": count,
                    "is_reported": number in self._reported,
                }
                for number, (hour, factor, count) in enumerate(
                    zip(hours, history, failing, strict=True)
                )
            ]
            maps |= {
                f"factor_of_safety_{hours[number]:g}h": self._as_map(column)
                for number, column in zip(self._reported, reported.T, strict=True)
            }
            if history[-1] < history[-2] * (1 - 1e-4) or failing[-1] > failing[-2]:
                text = f"F is still falling at {hours[-1]:g} h, where the analysis ends; add a later time."
                warnings.append(
                    Caution("still-falling", text, key="transient.times", time=hours[-1])
                )
        place = setup.origin[:2] + setup.ground.cell_size * np.array(
            divmod(cells.number[k], setup.is_known.shape[1])
        )
        angle = float(np.degrees(np.arctan(cells.slope[k])))
        return TerrainResult(
            factor_of_safety=float(least[k]),
            surface={
                "type": "plane",
                "centroid": place.tolist(),
                "depth": float(depths[k] / INSIDE),
                "angle": angle,
            },
            method="infinite-slope",
            terrain=setup.terrain,
            maps=maps,
            details=details,
            warnings=tuple(warnings),
            _setup=setup,
        )

    @in_float32
    def probabilities(self, samples: int = SAMPLES, seed: int = 0) -> CellProbabilities:
        """Return the probability that each cell has failed by each reported time."""
        samples = power_above(check_count("samples", samples, 16, 2**20))
        points, factors = points_of(self.setup, samples, check_seed(seed))
        cells, table, warnings = self.cells, None, []
        flows = 1 if factors is None else len(factors)
        if factors is not None:
            classes, kinds = classes_of(self._columns, _MOST_RANDOM_CLASSES)
            columns = take(classes, np.repeat(np.arange(len(classes.depth)), flows))
            tiled = np.tile(factors, (len(classes.depth), 1))
            columns = columns._replace(
                permeabilities=columns.permeabilities * tiled[:, :-1], rain_factor=tiled[:, -1]
            )
            changes = self._wetting.changes(columns, self._reported)
            if unsolved := int(np.isnan(changes[:, 0, 0]).sum()):
                text = (
                    f"The flow did not converge in {unsolved:,} of {len(changes):,} columns, which "
                    "count as failed."
                )
                warnings.append(
                    Caution("unsolved-samples", text, unsolved=unsolved, samples=len(changes))
                )
            table = changes.reshape(-1, flows, *changes.shape[1:]).transpose(2, 0, 3, 1)
            cells = cells._replace(kind=kinds)
        elif self.setup.terrain.transient is not None:
            changes, kinds = self._at_mean_flow
            table = np.maximum.accumulate(changes, axis=1)[:, self._reported].transpose(1, 0, 2)[
                ..., None
            ]
            cells = cells._replace(kind=kinds)
        setting, points, table = in_precision((self.setting, points, table), np.float32)
        shape = flows, samples // flows
        size = min(power_above(len(cells.number)), max(2**18 // samples, 1))
        with Stage("Sampling each cell", len(cells.number)) as stage:
            counts = in_batches(
                lambda tile: failures(setting, tile, points, table, shape),
                cells,
                size,
                True,
                stage,
            )
        chances = counts / samples
        pf = float(chances.max())
        hours = [0.0] if table is None else self._wetting.times[self._reported].tolist()
        maps = {"pf": self._as_map(chances[:, -1])}
        if len(hours) > 1:
            maps |= {
                f"pf_{hour:g}h": self._as_map(column)
                for hour, column in zip(hours, chances.T, strict=True)
            }
        shares = chances.sum(axis=0, dtype=float) / self.setup.is_known.sum()
        independent = samples if factors is None else flows
        return CellProbabilities(
            method="sobol",
            pf=pf,
            beta=reliability_index(pf),
            pf_interval=binomial_interval(pf * independent, pf * independent, independent),
            samples=samples,
            seed=seed,
            maps=maps,
            details={
                "expected_share": [
                    {"time": hour, "share": share}
                    for hour, share in zip(hours, shares, strict=True)
                ]
            },
            warnings=tuple(warnings),
        )
