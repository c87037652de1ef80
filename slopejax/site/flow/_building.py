"""Build the `FlowModel` of a slope at any fineness, from what its flow depends on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array, floats
from slopejax.fields._distributions import Constant, Distribution, as_distribution, is_random
from slopejax.fields._variables import marginal_of
from slopejax.physics._pore_pressure import RISE
from slopejax.physics._retention import EXPONENTIAL, Retention, parameters_of
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, segments
from slopejax.site._mesh import Mesh
from slopejax.site._soil import Soil, distributions_of, mean_permeabilities
from slopejax.site._transient import RAIN_FACTOR, InfiniteSlope, Transient
from slopejax.site._water import head_key
from slopejax.site.flow._equations import NO_WATER
from slopejax.site.flow._grids import Cells, column_cells, layered_mesh, layout_of, mesh_cells
from slopejax.site.flow._model import FlowModel
from slopejax.site.flow._schedule import Forcing, Pace, schedule_of
from slopejax.site.seepage._boundaries import TOUCHING, Stretch

_COLUMN_CELLS = 48, 192
"""The fewest and the most cells in a column, at a fineness of 1."""
_CELLS_IN_A_FRINGE = 5
"""The cells of a column, or the first layers of a mesh, in the height over which the permeability falls by
a factor of e at its steepest."""
_CELLS_IN_A_SCALE = 32
"""The cells of a column in one scale of fluctuation. Water perches on the tightest few centimetres."""
_ALONG_SLOPES = 1 / 8
"""The spacing of the nodes along sloping ground, as a share of its relief."""
_WIDENING = 0.2
"""The rate at which that spacing grows with the distance from sloping ground and the ends of boundaries."""
_MOST_ALONG = 150
"""The most nodes along the sloping ground, which bounds the cost of a long or a benched slope."""
_THICKENING = 0.25
"""Each layer of a mesh is thicker than the one above it by this share, at a fineness of 1."""
_TOLERANCES = {"column": 0.0005, "section": 0.02}
"""The error of a step in the effective saturation, at a fineness of 1. A column's steps cost little."""
_CHECKS = {"column": 48, "section": 24}
"""About how many times stability is checked, at a fineness of 1."""
_SHARP = 2.0
"""Steady seepage has no retention curve. It stands in for one by the exponential law, with this alpha times
the thickness of a layer of the mesh."""


class FlowSoil(NamedTuple):
    """What the flow reads of a soil: its `laws` by their names, its vertical over its horizontal
    permeability, its specific `storage`, and whether it has the exponential law.
    """

    laws: dict[str, Distribution]
    ratio: float
    storage: float
    is_exponential: bool

    @classmethod
    def of(cls, soil: Soil, retention: Retention | None) -> "FlowSoil":
        """Return the part of a soil that the flow reads, with this `retention`."""
        horizontal, vertical = mean_permeabilities(soil)
        given = {"permeability": horizontal, **parameters_of(retention)}
        laws = {name: as_distribution(name, value) for name, value in given.items()}
        names = laws.keys() if retention else {"permeability"}
        laws |= {name: law for name, law in distributions_of(soil).items() if name in names}
        is_exponential = retention is None or retention.model == EXPONENTIAL
        return cls(laws, vertical / horizontal, soil.specific_storage, is_exponential)

    def mean(self, name: str) -> float:
        return self.laws[name].mean

    @property
    def fringe(self) -> float:
        """About the least height over which the permeability falls by a factor of e."""
        steepness = 1.0 if self.is_exponential else 1.35 * self.mean("retention.n")
        return 1 / (steepness * self.mean("retention.alpha"))


@dataclass(frozen=True, eq=False)
class FlowInputs:
    """All that the flow of a slope depends on, in the local frame.

    Attributes:
        soils: What it reads of each soil.
        regions: Each soil's part of the section.
        ground: The polyline of the ground.
        frame: The local frame.
        transient: The times and the rain, or None for steady seepage without retention curves.
        rain_depth: The length of the unit in which the rain is given.
        stretches: The boundaries of a section.
        hydrographs: For each of those, or for the base of a column, rows of an hour and a local level.
        infinite: The infinite slope, if the flow is that of a column.
        rise: The rise of its water table.
    """

    soils: Sequence[FlowSoil]
    regions: Sequence[shapely.Geometry]
    ground: Array
    frame: Frame
    transient: Transient | None
    rain_depth: float
    stretches: Sequence[Stretch]
    hydrographs: list[Array]
    infinite: InfiniteSlope | None = None
    rise: Distribution | None = None

    @property
    def height(self) -> float:
        return float(self.ground[:, 1].max())

    @property
    def present(self) -> list[FlowSoil]:
        """The soils that have a part of the section."""
        return [
            soil for soil, part in zip(self.soils, self.regions, strict=True) if not part.is_empty
        ]

    @property
    def least_scales(self) -> Array:
        """The least horizontal and the least vertical scale of fluctuation of what the flow reads."""
        laws = (law for soil in self.present for law in soil.laws.values() if is_random(law))
        scales = [law.spatial.scale_of_fluctuation for law in laws if law.spatial is not None]
        return np.min([[np.inf, np.inf], *scales], axis=0)


class _Grid(NamedTuple):
    """The `cells` of a flow, any `mesh` that they are, the `thinnest` layer, and the conditions at nodes."""

    cells: Cells
    mesh: Mesh | None
    thinnest: float
    of_nodes: dict[str, Array]


def layers_of(regions: Sequence[shapely.Geometry]) -> list[tuple[float, float, int]]:
    """Return the local bottom, the top and the soil of each layer of an infinite slope, from the base up."""
    parts = ((part, k) for k, region in enumerate(regions) for part in shapely.get_parts(region))
    return sorted((part.bounds[1], part.bounds[3], k) for part, k in parts if not part.is_empty)


def _column(inputs: FlowInputs, fineness: float) -> _Grid:
    assert inputs.infinite is not None
    fringe = min(soil.fringe for soil in inputs.present)
    size = min(fringe / _CELLS_IN_A_FRINGE, inputs.least_scales[1] / _CELLS_IN_A_SCALE)
    size = inputs.height / (fineness * np.clip(inputs.height / size, *_COLUMN_CELLS))
    levels = [0.0]
    soils: list[int] = []
    for bottom, top, soil in layers_of(inputs.regions):
        count = max(math.ceil((top - bottom) / size - 1e-6), 2)
        levels += list(np.linspace(bottom, top, count + 1)[1:])
        soils += [soil] * count
    ratios = np.array([soil.ratio for soil in inputs.soils])
    cells = column_cells(np.array(levels), np.array(soils), inputs.height / 2, ratios)
    cos = math.cos(math.radians(inputs.infinite.angle))
    numbers = np.arange(len(levels))
    of_nodes = {
        "elevations": cos * np.array(levels),
        "boundaries": (numbers > 0).astype(np.int32),
        "is_open": numbers == len(soils),
        "is_fixed": numbers == 0,
        "catchments": cos * (numbers == len(soils)),
    }
    return _Grid(cells, None, size, of_nodes)


def _mesh(inputs: FlowInputs, fineness: float) -> tuple[Mesh, float]:
    """Return the mesh of a section, and the thickness of its first layer."""
    ground = inputs.ground
    lines = segments(ground)
    run, rise = np.abs(lines[:, 1] - lines[:, 0]).T
    slopes = lines[rise > 0.05 * run]
    relief = float(np.ptp(ground[:, 1])) or inputs.height
    length = np.linalg.norm(slopes[:, 1] - slopes[:, 0], axis=1).sum()
    horizontal, vertical = inputs.least_scales
    along = max(min(_ALONG_SLOPES * relief, max(horizontal / 2, relief / 24)), length / _MOST_ALONG)
    thickest = min(inputs.height / 8, max(vertical / 2, inputs.height / 20))
    thinnest = min(along / 2, thickest)
    if inputs.transient is None:
        thinnest = thickest = min(thickest, inputs.height / 14)
    elif inputs.transient._has_storm:
        fringe = min(soil.fringe for soil in inputs.present)
        thinnest = np.clip(1.5 * fringe / _CELLS_IN_A_FRINGE, thinnest / 12, thinnest / 2)
    ends = np.vstack([stretch.ends for stretch in inputs.stretches])
    is_inside = (ends[:, 0] > TOUCHING) & (ends[:, 0] < ground[-1, 0] - TOUCHING)
    marked = shapely.GeometryCollection(
        [*shapely.linestrings(slopes), *shapely.points(ends[is_inside] if len(slopes) else ends)]
    )

    def spacing(points: Array) -> Array:
        widened = along + _WIDENING * shapely.distance(marked, shapely.points(points))
        return np.minimum(widened, max(along, horizontal / 2)) / fineness

    depths = [thinnest / fineness]
    while depths[-1] < inputs.height:
        depths.append(depths[-1] + min(thinnest + _THICKENING * depths[-1], thickest) / fineness)
    stretches = np.sqrt([1 / soil.ratio for soil in inputs.soils]).round(6)
    mesh = layered_mesh(inputs.regions, ground, np.array(depths), spacing, ends, stretches)
    return mesh, depths[0]


def _section(inputs: FlowInputs, fineness: float) -> _Grid:
    mesh, thinnest = _mesh(inputs, fineness)
    size = len(mesh.nodes)
    sides = mesh.outline[0]
    outer = np.unique(sides)
    boundaries = np.full(size, len(inputs.stretches), np.int32)
    for k in np.argsort([stretch.head for stretch in inputs.stretches], kind="stable"):
        boundaries[outer[inputs.stretches[k].holds(mesh.nodes[outer])]] = k
    is_open = boundaries < len(inputs.stretches)
    catchments = np.zeros(size)
    if inputs.transient is not None and inputs.transient._has_rain:
        middles = shapely.points(mesh.nodes[sides].mean(axis=1))
        sides = sides[shapely.dwithin(shapely.LineString(inputs.ground), middles, TOUCHING)]
        np.add.at(catchments, sides, np.abs(np.diff(mesh.nodes[sides, 0])) / 2)
        is_open[sides] = True
    of_nodes = {
        "elevations": mesh.nodes[:, 1],
        "boundaries": boundaries,
        "is_open": is_open,
        "is_fixed": np.zeros(size, bool),
        "catchments": catchments,
    }
    cells = mesh_cells(mesh, np.array([soil.ratio for soil in inputs.soils]))
    return _Grid(cells, mesh, thinnest, of_nodes)


def _with_curves(inputs: FlowInputs, thinnest: float) -> list[FlowSoil]:
    """Return the soils, in which steady seepage has a sharp curve in the place of each retention curve."""
    if inputs.transient is not None:
        return list(inputs.soils)
    sharp = Retention(model=EXPONENTIAL, alpha=_SHARP / thinnest, saturated=0.3)
    laws = {name: Constant(value) for name, value in parameters_of(sharp).items()}
    return [soil._replace(laws=soil.laws | laws) for soil in inputs.soils]


def _means_at(
    inputs: FlowInputs, laws: Sequence[Distribution], points: Array, soils: Array
) -> Array:
    """Return a property's mean, with any trend, at some points. `laws` has its law in each soil."""
    x, y = np.moveaxis(points, -1, 0)
    depth = np.maximum(elevation(inputs.ground, x, 1, np) - y, 0)
    means = np.zeros(y.shape)
    for k, law in enumerate(laws):
        means = np.where(soils == k, marginal_of(law, inputs.frame.y0).moments(depth, y)[0], means)
    return means


def _guess(grid: _Grid, levels: Array) -> Array:
    """Return a guess at the steady pressure heads: still water, at the head of the nearest boundaries."""
    elevations = grid.of_nodes["elevations"]
    at_nodes = levels[grid.of_nodes["boundaries"]]
    is_fed = (at_nodes >= elevations - TOUCHING) | grid.of_nodes["is_fixed"]
    if not is_fed.any():
        return elevations.min() - elevations
    distances = scipy.spatial.distance.cdist(grid.cells.nodes, grid.cells.nodes[is_fed])
    weights = 1 / (distances + TOUCHING) ** 3
    return weights @ at_nodes[is_fed] / weights.sum(axis=1) - elevations


def flow_model(inputs: FlowInputs, fineness: float) -> tuple[FlowModel, Mesh | None, Array]:
    """Return the model of a flow, the mesh of a section, and the hours at which the heads are saved.

    The sizes of the cells are divided by the `fineness`, and so are about those of the steps.
    """
    kind = "section" if inputs.infinite is None else "column"
    grid = (_section if inputs.infinite is None else _column)(inputs, fineness)
    cells = grid.cells
    soils = _with_curves(inputs, grid.thinnest)
    permeabilities = np.array([soil.mean("permeability") for soil in soils])
    layout = layout_of(
        cells, permeabilities, np.array([soil.storage for soil in soils]), **grid.of_nodes
    )
    corners = cells.nodes[cells.corners].swapaxes(0, 1)
    element_points = (corners + corners.mean(axis=0)) / 2
    names = dict.fromkeys(name for soil in soils for name in soil.laws)
    means = {}
    is_drawn = {}
    for name in names:
        laws = [soil.laws.get(name, Constant(2.0)) for soil in soils]
        places = (element_points, cells.soils) if name == "permeability" else layout[1:3]
        means[name] = _means_at(inputs, laws, *places)
        if any(map(is_random, laws)):
            is_drawn[name] = np.array([is_random(law) for law in laws])

    transient = inputs.transient or Transient()
    hydrographs = [*inputs.hydrographs, np.array([[0, NO_WATER]])]
    capacity = (means["retention.saturated"] - means["retention.residual"]).min()
    surface_water = max(capacity, 0.01) * grid.thinnest
    pace = Pace(
        _TOLERANCES[kind] / fineness**2,
        round(_CHECKS[kind] * fineness),
        surface_water,
        surface_water / means["permeability"].max(),
        inputs.height / 2,
    )
    schedule, times = schedule_of(Forcing(transient, hydrographs, inputs.rain_depth), pace)
    usual_actions: dict[str, Any] = {RAIN_FACTOR: as_distribution("", transient.rain_factor).mean}
    lifts = {}
    for k, stretch in enumerate(inputs.stretches):
        if stretch.law is not None and is_random(stretch.law):
            lifts[head_key(k)] = np.eye(len(hydrographs))[k]
            usual_actions[head_key(k)] = stretch.law.mean
    drain = None
    if inputs.infinite is not None:
        cos = math.cos(math.radians(inputs.infinite.angle))
        if inputs.rise is not None and is_random(inputs.rise):
            lifts[RISE] = np.array([cos, 0])
            usual_actions[RISE] = inputs.rise.mean
        if transient.base != "fixed":
            is_later = (np.arange(len(schedule.spans)) > 0)[:, None, None]
            schedule = replace(schedule, levels=np.where(is_later, NO_WATER, schedule.levels))
        if transient.base == "free":
            drain = floats(cos * soils[cells.soils[0]].ratio)
    is_exponential = np.array([soil.is_exponential for soil in soils])[layout.store_soils]
    if is_exponential.all():
        means.pop("retention.n", None)
    model = FlowModel(
        layout=layout,
        schedule=schedule,
        initial=_guess(grid, schedule.levels[0, 1]),
        element_points=element_points,
        element_soils=cells.soils.astype(np.int32),
        means=means,
        is_drawn=is_drawn,
        is_exponential=is_exponential if 0 < is_exponential.mean() < 1 else None,
        lifts=lifts,
        usual_actions={key: floats(value) for key, value in usual_actions.items()},
        drain=drain,
        has_random_rain=is_random(transient.rain_factor),
    )
    return model, grid.mesh, times
