"""Shallow slides: an infinite slope in every cell of a terrain, with its F and its own Pf.

Depths are vertical here. Within a cell each property of a soil is one random variable, and all the cells
meet the same scrambled Sobol points.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from slopejax._arrays import Array, in_precision, take
from slopejax._errors import AnalysisError, InputError, check_count, check_seed
from slopejax._progress import Stage
from slopejax._result import Caution, Json
from slopejax.execution._compile import as_setup, compiled, in_batches, in_float32
from slopejax.execution._plan import power_above
from slopejax.fields._distributions import is_random
from slopejax.fields._variables import correlated_sets, marginal_of
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._retention import EXPONENTIAL, Curve
from slopejax.reliability._estimate import (
    ReliabilityResult,
    binomial_interval,
    pf_text,
    reliability_index,
)
from slopejax.site._flow_checks import flow_warnings
from slopejax.site._locator import rows
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil, correlations_in, distributions_of, mean_permeabilities
from slopejax.site._transient import RAIN_FACTOR, InfiniteSlope
from slopejax.site._water import Water
from slopejax.site.terrain._build import TerrainSetup, point_laws
from slopejax.site.terrain._ground import Actions, Ground, Places
from slopejax.site.terrain._raster import Raster, gradient_of
from slopejax.site.terrain._soils import limited, limited_actions, of_layers, strength_from
from slopejax.site.terrain._terrain import actions_of
from slopejax.stability._infinite_slope import on_a_plane
from slopejax.stability.terrain._result import TerrainResult
from slopejax.stability.terrain._wetting import LEVELS, Column, Wetting, classes_of

SAMPLES = 1024
_PLANES = 12
"""Under rain or a trend, planes lie at this many equal steps of depth, as well as at each soil's bottom."""
_INSIDE = 1 - 1e-4
_MOST_CLASSES = 8192
_FLOWS = 64
"""The realisations of the flow, if it is random. Each is met by an equal share of the samples."""
_MOST_RANDOM_CLASSES = 1024
_CHECKED = 64
"""The cells whose own flow is solved, to measure the error of the classes."""
_NOTABLE_CHANGE = 0.02
_NO_SHEAR = 1e-6


class Cells(NamedTuple):
    """Some cells: their `number` in the grid, the `slope` of their ground, and the `kind` of their column."""

    number: Array
    slope: Array
    kind: Array


class Suctions(NamedTuple):
    """For each layer: the `tan` of its angle of suction, whether it counts suction by its effective
    saturation instead (`is_effective`), the `most` suction that counts, and its retention `curve`.
    """

    tan: Array
    is_effective: Array
    most: Array
    curve: Curve | None


class Setting(NamedTuple):
    """The `ground`, any `suctions`, the `shares` of the depth at which planes lie, and the `least_depth`
    along the normal.
    """

    ground: Ground
    suctions: Suctions | None
    shares: Array
    least_depth: Array


class Points(NamedTuple):
    """Some realisations, shaped (flows, samples of each): the `actions`, and each layer's `normals`."""

    actions: Actions
    normals: tuple[dict[str, Array], ...]


def _at_centres(ground: Ground, numbers: Array) -> Places:
    size = ground.surface.shape[1]
    return ground.places(
        *((part * ground.cell_size).astype(ground.surface.dtype) for part in divmod(numbers, size))
    )


def _over_planes(
    setting: Setting, cells: Cells, points: Points, changes: Array, start: Any, step: Any
) -> Any:
    """Fold `step(state, depth, strength, shear)` over the planes of some cells.

    Its arrays are shaped (cells, flows or times, samples). `changes` are those of `Wetting`, shaped (classes,
    levels, flows or times), or None for still water.
    """
    ground = setting.ground
    places = _at_centres(ground, cells.number[:, None, None])
    surface = places.nearest(ground.surface)
    thickness = surface - places.read(ground.floor)
    tops = ground.top_depths(places, surface)
    cos = jax.lax.rsqrt(1 + cells.slope**2)[:, None, None]
    sin = cos * cells.slope[:, None, None]
    actions = points.actions
    water_depth = ground.water_depth(places, surface, actions)
    water_depth = None if water_depth is None else jnp.maximum(water_depth, 0)
    bottoms = [jnp.minimum(top, thickness) for top in tops[1:]]
    depths = _INSIDE * jnp.concatenate(
        [setting.shares[:, None, None, None] * thickness[None], *(b[None] for b in bottoms)]
    )

    def on_plane(state: Any, depth: Array) -> tuple[Any, None]:
        above = ground.overburden(places, tops, depth, water_depth, actions)
        by_layer = []
        for layer, normals in zip(ground.layers, points.normals, strict=True):
            values = {}
            for name, marginal in layer.marginals.items():
                is_uniform = name not in layer.means and not len(setting.shares) > 1
                where = (0.0, marginal.datum) if is_uniform else (depth, surface - depth)
                values[name], deviation = layer.moments(name, places, *where)
                if name in normals:
                    shape: Any = marginal.shape
                    values[name] = limited(
                        name, shape.from_normal(normals[name], values[name], deviation)
                    )
            by_layer.append(jax.lax.optimization_barrier(strength_from(values)))
        cohesion, tan_phi, ru = (
            of_layers(above.layer, values) for values in zip(*by_layer, strict=True)
        )
        pore = ru * above.stress
        if water_depth is not None:
            head = depth - water_depth
            if changes is not None:
                level = depth[:, 0, 0] / thickness[:, 0, 0] * LEVELS
                upper = jnp.clip(jnp.nan_to_num(level).astype(jnp.int32), 0, LEVELS - 1)
                table = changes.reshape(-1, changes.shape[-1])
                first, second = (rows(table, cells.kind * (LEVELS + 1) + upper + k) for k in (0, 1))
                head = (
                    head
                    + thickness * (first + (level - upper)[:, None] * (second - first))[..., None]
                )
            head = head * cos**2
            water = ground.water_unit_weight * jnp.maximum(head, 0)
            if setting.suctions is not None:
                own = jax.tree.map(lambda values: rows(values, above.layer), setting.suctions)
                suction = jnp.minimum(ground.water_unit_weight * jnp.maximum(-head, 0), own.most)
                if own.curve is not None:
                    water = water - own.is_effective * own.curve.at(head).saturation * suction
                cohesion = cohesion + jax.lax.optimization_barrier(own.tan * suction)
            pore = pore + jax.lax.optimization_barrier(water)
        shear, normal = on_a_plane(above.stress * cos, sin, cos, actions)
        strength = actions.get(MODEL_FACTOR, 1.0) * (
            cohesion + jnp.maximum(normal - pore, 0) * tan_phi
        )
        counts = depth * cos > setting.least_depth
        return step(state, depth, strength, jnp.where(counts, shear, 0)), None

    return jax.lax.scan(on_plane, start, depths)[0]


@partial(compiled, on_device=True)
def _least_factors(setting: Setting, cells: Cells, changes: Array) -> tuple[Array, Array]:
    """Return the least F of each cell at each time, and the depth of its plane."""
    points = Points(setting.ground.usual, tuple({} for _ in setting.ground.layers))
    shape = len(cells.number), 1 if changes is None else changes.shape[-1], 1

    def step(
        state: tuple[Array, Array], depth: Array, strength: Array, shear: Array
    ) -> tuple[Array, Array]:
        factor = jnp.where(shear > _NO_SHEAR, strength / shear, jnp.inf)
        is_weaker = (factor < state[0] * (1 - 1e-6)) | jnp.isnan(factor)
        return jnp.where(is_weaker, factor, state[0]), jnp.where(is_weaker, depth, state[1])

    factors, depths = _over_planes(
        setting, cells, points, changes, (jnp.full(shape, jnp.inf), jnp.zeros(shape)), step
    )
    return factors[..., 0], depths[..., 0]


@partial(compiled, on_device=True)
def _failures(
    setting: Setting, cells: Cells, points: Points, changes: Array, shape: tuple[int, int]
) -> Array:
    """Return how many samples have failed in each cell by each time. One without a flow counts as failed."""

    def step(failed: Array, depth: Array, strength: Array, shear: Array) -> Array:
        return jnp.where(strength >= shear, failed, 1.0)

    def by_time(failed: Array, at_time: Array) -> tuple[Array, Array]:
        failed = _over_planes(setting, cells, points, at_time, failed, step)
        return failed, failed.sum(axis=(1, 2))

    start = jnp.zeros((len(cells.number), *shape))
    return jax.lax.scan(by_time, start, changes, 1 if changes is None else None)[1].T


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


def _check_soil(soil: Soil, key: str) -> None:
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
            _check_soil(soil, f"soil.{layer.number}")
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
        )

    def _suctions(self) -> Suctions | None:
        if not any(soil.suction for soil in self.soils):
            return None
        rows = []
        for soil in self.soils:
            suction, curve = soil.suction, soil.retention
            angle, most = (suction.angle or 0, suction.maximum or 1e30) if suction else (0, 0)
            shape = (
                (curve.alpha, curve.n or 2, curve.model == EXPONENTIAL) if curve else (1, 2, True)
            )
            rows.append(
                (
                    np.tan(np.radians(angle)),
                    bool(suction and suction.effective_saturation),
                    most,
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
        places = _at_centres(ground, self.cells.number)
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
                f"The flow did not converge in {np.isnan(changes[kinds, 0, 0]).sum():,} cells. Check the units "
                "of each permeability and retention curve, and the depths of the soil and of the table."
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
            factors, depths = map(np.asarray, _least_factors(setting, tile[0], table))
            times, each = factors.argmin(axis=1), np.arange(len(factors))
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
                text = f"Cells share the flow of others like them, which changes their F by up to {error:.1%}."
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
                "depth": float(depths[k] / _INSIDE),
                "angle": angle,
            },
            method="infinite-slope",
            terrain=setup.terrain,
            maps=maps,
            details=details,
            warnings=tuple(warnings),
            _setup=setup,
        )

    @as_setup
    def _points(self, samples: int, seed: int) -> tuple[Points, Array | None]:
        """Return the realisations, and for each of the flow's its factors on the permeabilities and the rain."""
        ground = self.setup.ground
        laws = actions_of(self.setup.terrain)
        has_flow = self.setup.terrain.transient is not None
        sets = [([key], np.ones((1, 1))) for key, law in laws.items() if is_random(law)]
        for layer, soil in zip(ground.layers, self.soils, strict=True):
            own = {
                name: law
                for name, law in distributions_of(soil).items()
                if name == "permeability" and has_flow
            }
            own |= point_laws(soil)
            pairs = {
                pair: rho for pair, rho in correlations_in(soil).items() if own.keys() >= set(pair)
            }
            laws |= {f"soil.{layer.number}.{name}": law for name, law in own.items()}
            for names, matrix in correlated_sets(own, pairs, soil.correlation_space == "physical"):
                sets.append(([f"soil.{layer.number}.{name}" for name in names], matrix))
        keys = [key for names, _ in sets for key in names]
        of_flow = np.array(
            [key == RAIN_FACTOR or key.endswith("permeability") for key in keys], bool
        )
        flows = min(_FLOWS, samples) if of_flow.any() else 1
        u = np.empty((len(keys), flows, samples // flows))
        for chosen, shape in (of_flow, (flows, 1)), (~of_flow, u.shape[1:]):
            if chosen.any():
                sobol = scipy.stats.qmc.Sobol(
                    chosen.sum(), rng=np.random.default_rng([seed, len(shape), shape[1]])
                )
                u[chosen] = scipy.special.ndtri(
                    sobol.random(shape[0] * shape[1]).clip(1e-9)
                ).T.reshape(-1, *shape)
        # A permeability comes first in its set, so that it depends on no sample of the strength.
        roots = [np.linalg.cholesky(matrix + 1e-10 * np.eye(len(matrix))) for _, matrix in sets]
        z = dict(
            zip(keys, np.tensordot(scipy.linalg.block_diag(*roots), u, 1)[:, None], strict=True)
        )

        def value(key: str) -> Array:
            marginal: Any = marginal_of(laws[key])
            return (
                np.asarray(marginal.shape.from_normal(z[key], *marginal.moments(0.0, 0.0)))
                if key in z
                else marginal.mean
            )

        actions = jax.tree.map(
            np.asarray, limited_actions({key: value(key) for key in ground.usual})[0]
        )
        normals = tuple(
            {
                name: z[key]
                for name in layer.marginals
                if (key := f"soil.{layer.number}.{name}") in z
            }
            for layer in ground.layers
        )
        if not of_flow.any():
            return Points(actions, normals), None
        factors = [
            value(key) / laws[key].mean if key in z else 1.0
            for key in (f"soil.{layer.number}.permeability" for layer in ground.layers)
        ]
        by_flow = [
            np.broadcast_to(factor, (1, *u.shape[1:]))[0, :, 0]
            for factor in (*factors, actions[RAIN_FACTOR])
        ]
        return Points(actions, normals), np.maximum(np.column_stack(by_flow), 1e-6)

    @in_float32
    def probabilities(self, samples: int = SAMPLES, seed: int = 0) -> CellProbabilities:
        """Return the probability that each cell has failed by each reported time."""
        samples = power_above(check_count("samples", samples, 16, 2**20))
        points, factors = self._points(samples, check_seed(seed))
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
                text = f"The flow did not converge in {unsolved:,} of {len(changes):,} columns, which count as failed."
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
                lambda tile: _failures(setting, tile, points, table, shape),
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
