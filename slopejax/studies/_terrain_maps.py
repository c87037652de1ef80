"""Map where a terrain's failures lie, where its soil matters, and where a sounding would tell most."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slopejax._arrays import Array, cast, contracted, take
from slopejax._errors import InputError
from slopejax._progress import Stage
from slopejax._result import Json
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.fields._volume import Box, VolumeField, kernel_along
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._raster import Raster
from slopejax.stability.terrain._columns import footprint
from slopejax.stability.terrain._model import LANES, Slides

_LEADING = 24
"""The maps of sensitivity rest on this many of the slides that govern most often."""
_NOISE = 0.1
"""A sounding's error has this share of the field's variance."""
_VOLUMES = 24


class Findings(NamedTuple):
    """The `maps` of a result, its rows of a least volume and a Pf, and further JSON `entries`."""

    maps: dict[str, Raster]
    pf_by_volume: list[tuple[float, float]]
    entries: Json


@partial(compiled, sweeps=True, large=True)
def _fails(model: Slides, u: Array, plan: TilePlan) -> Array:
    margins = model._all_margins(u, 0.0, plan)
    return (margins <= jax.numpy.maximum(margins.min(axis=0), 0)[None]).T


@compiled
def _slopes(model: Slides, u: Array, slide: Array) -> tuple[Array, Any]:
    """Return the gradient of a slide's margin by u, and by the normals in the cells of each field."""
    draw, pulled_back = jax.vjp(lambda u: model._soils.draw(u[:, None])[0], u)

    def margin(draw: Any) -> Array:
        return model._factors(model._sampled(draw, False, 1), slide[None], 0.0, 1)[0]

    by_draw = jax.grad(margin)(draw)
    by_cell = [
        {name: drawn.normals[:, 0] for name, drawn in soil.items()} for soil in by_draw.properties
    ]
    return pulled_back(by_draw)[0], by_cell


def _covered(setup: TerrainSetup, shapes: Any, fails: Array, weight: Array) -> Array:
    """Return the weight of the failures in which each cell lies in some slide that fails."""
    packed = np.packbits(fails.T, axis=1)
    slides = np.flatnonzero(fails.any(axis=0))
    cells = [footprint(setup.ground, take(shapes, k)) for k in slides]
    touched = np.zeros(setup.is_known.size, bool)
    for numbers in cells:
        touched[numbers] = True
    rows = touched.cumsum() - 1
    shares = np.zeros(touched.sum())
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
    by_byte = np.pad(weight, (0, -len(weight) % 8)).reshape(-1, 8) @ bits.T
    for start in range(0, packed.shape[1], 64):
        part = packed[:, start : start + 64]
        union = np.zeros((len(shares), part.shape[1]), np.uint8)
        for k, numbers in zip(slides, cells, strict=True):
            union[rows[numbers]] |= part[k]
        shares += sum(
            table[column] for table, column in zip(by_byte[start:], union.T, strict=False)
        )
    covered = np.zeros(setup.is_known.size)
    covered[touched] = shares
    return covered


def _in_plan(setup: TerrainSetup, box: Box, values: Array) -> Array:
    """Return values in the plan of a field's box at the terrain's cells, and 0 outside the box."""
    ground = setup.ground
    places = [
        (np.arange(count) * ground.cell_size - box.low[axis]) / box.step[axis]
        for axis, count in enumerate(ground.surface.shape)
    ]
    is_in = [
        (place >= 0) & (place <= box.counts[axis]) | (box.counts[axis] == 1)
        for axis, place in enumerate(places)
    ]
    grids = np.meshgrid(*(place - 0.5 for place in places), indexing="ij")
    return scipy.ndimage.map_coordinates(values, grids, order=1, mode="nearest") * np.outer(*is_in)


def _explained(setup: TerrainSetup, index: int, field: VolumeField, covariance: Array) -> Array:
    """Return the variance that a sounding at each place of a field's plan explains, through one layer.

    `covariance` is that of a standard normal margin with each cell. The cells are whitened from the bottom
    up, so that those above the layer's top can be left off the end.
    """
    box, ground = field._grid, setup.ground
    kernel = kernel_along(field._spectrum.value.model, box, 2)
    root = np.linalg.cholesky(kernel + _NOISE * np.eye(len(kernel)))
    whitened = contracted(np.linalg.inv(root), covariance.reshape(-1, len(kernel)).T).T.reshape(
        box.counts
    )
    places = ground.places(*np.meshgrid(box.centres(0), box.centres(1), indexing="ij"))
    surface = places.read(ground.surface)
    top = surface - ground.top_depths(places, surface)[index]
    return (whitened**2 * (box.centres(2) - box.step[2] / 2 < top[..., None])).sum(axis=2)


def _sensitivities(
    model: Slides, points: list[tuple[Array, int, float]]
) -> tuple[dict[str, Array], Json]:
    """Return maps of sensitivity and of the worth of a sounding, and the importance of each variable.

    Each of the `points` has a u near a slide's limit, that slide, and its share of the failures.
    """
    setup = model._origin.value.found.setup
    in_single = cast(model, np.float32)
    by_box: dict[str, tuple[Box, Array]] = {}
    importance: dict[str, float] = {}

    def add(name: str, box: Box, values: Array) -> None:
        by_box[name] = box, by_box.get(name, (box, 0))[1] + values

    for u, slide, share in points:
        gradient, by_cell = jax.tree.map(
            np.asarray, _slopes(in_single, np.float32(u), np.int32(slide))
        )
        size = np.linalg.norm(gradient) or 1.0
        start = 0
        for index, variables in enumerate([*in_single._soils.soils, in_single._soils.actions]):
            prefix = f"soil.{setup.ground.layers[index].number}." if index < len(by_cell) else ""
            for group in variables.groups:
                alpha = gradient[start : start + group.dimension] / size
                start += group.dimension
                terms = group.fields[0].terms
                for k, name in enumerate(group.names):
                    own = alpha[k * terms : (k + 1) * terms]
                    importance[prefix + name] = importance.get(prefix + name, 0.0) + share * float(
                        own @ own
                    )
                if not isinstance(field := group.fields[0], VolumeField):
                    continue
                box = field._grid
                unconditioned = alpha if group.update is None else group.update.shrunk(alpha)
                for k, name in enumerate(group.names):
                    by_place = by_cell[index][name].reshape(box.counts).sum(axis=2)
                    add(
                        f"sensitivity_{prefix}{name}",
                        box,
                        share * by_place / (size * box.step[:2].prod()),
                    )
                    covariance = field._on_cells(unconditioned[k * terms : (k + 1) * terms])
                    add(
                        f"sounding {prefix}{name}",
                        box,
                        share * _explained(setup, index, field, covariance),
                    )
    maps: dict[str, Array] = {}
    for name, (box, values) in by_box.items():
        key = name.partition(" ")[0]
        maps[key] = maps.get(key, 0) + _in_plan(setup, box, values)
    return maps, dict(sorted(importance.items(), key=lambda item: -item[1]))


@in_float32
def findings_of(result: Any) -> Findings:
    """Return what a result of Pf on a terrain's limit state says about places and volumes."""
    model = result.model
    found = model._origin.value.found
    setup = found.setup
    grids: dict[str, Array] = {}
    by_volume: list[tuple[float, float]] = []
    points: list[tuple[Array, int, float]] = []
    entries: Json = {}
    with Stage("Mapping the failures"):
        if isinstance(result, SamplingResult) and len(failures := result.failures):
            plan = TilePlan.for_platform()
            in_single = cast(model, np.float32)
            fails = in_batches(
                lambda u: _fails(in_single, u.T, plan), np.float32(failures.u.T), LANES, True
            )
            grids["pf"] = result.pf * _covered(setup, found.slides.shapes, fails, failures.weight)
            largest = (fails * model._volumes).max(axis=1)
            volumes = np.geomspace(largest.min(), largest.max(), _VOLUMES if np.ptp(largest) else 1)
            by_volume = [
                (v, result.pf * float(failures.weight @ (largest >= v * (1 - 1e-6))))
                for v in volumes.tolist()
            ]
            shares = np.bincount(failures.mechanism, failures.weight)
            leading = np.argsort(-shares, kind="stable")[: min(_LEADING, (shares > 0).sum())]
            for k in leading:
                own = failures.mechanism == k
                u = failures.u[:, own] @ failures.weight[own] / shares[k]
                points.append((u, k, shares[k] / shares[leading].sum()))
        elif isinstance(result, FormResult):
            points.append((result.u, result.mechanism, 1.0))
        if points:
            maps, entries["importance"] = _sensitivities(model, points)
            grids |= maps
    if "sounding" in grids:
        worth = np.where(setup.is_known, grids["sounding"], 0)
        place = setup.origin[:2] + setup.ground.cell_size * np.array(
            np.unravel_index(worth.argmax(), worth.shape)
        )
        entries["next_sounding"] = {"x": place[0], "y": place[1], "variance_removed": worth.max()}
    return Findings({name: setup.as_map(grid) for name, grid in grids.items()}, by_volume, entries)


def terrain_maps(result: SamplingResult | FormResult) -> dict[str, Raster]:
    """Map where a terrain's failures lie, where its soil matters, and where a sounding would tell most.

    The last two rest on the gradients of the slides that govern most often, each at the mean of its failures,
    or for FORM at the design point.

    Args:
        result: The result of a sampler or of FORM on a `terrain_limit_state`.

    Returns:
        The rasters that `TerrainAnalysis.maps` describes, apart from those of F. FORM has no "pf", and
        a result
        without failures has none at all.
    """
    if not isinstance(getattr(result, "model", None), Slides):
        raise InputError(
            "result", "it must come from a sampler or from FORM, on a terrain_limit_state"
        )
    return findings_of(result).maps
