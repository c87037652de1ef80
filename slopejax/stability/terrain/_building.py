"""Choose the slides that a terrain's limit state samples, and tabulate their columns."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slopejax._arrays import Array, HostData, cast, join, take
from slopejax._progress import Stage
from slopejax._result import Caution
from slopejax.execution._compile import in_batches
from slopejax.execution._memory import require_memory
from slopejax.fields._distributions import is_random
from slopejax.fields._variables import correlated_sets, single_variable
from slopejax.fields._volume import VolumeField, scales_of
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._pore_pressure import RISE
from slopejax.site._resolution import Resolution
from slopejax.site._soil import correlations_among
from slopejax.site.terrain._build import point_laws
from slopejax.site.terrain._conditioned import conditioned, readings_of
from slopejax.site.terrain._soils import Draw, TerrainSoils, strength_from
from slopejax.site.terrain._terrain import actions_of
from slopejax.stability.terrain._at_mean import MeanSlides
from slopejax.stability.terrain._columns import Shapes, total
from slopejax.stability.terrain._equilibrium import (
    Strength,
    loads_on,
    numerator_of,
    resistance,
    terms_of,
)
from slopejax.stability.terrain._fields import Bases, Expander, field_settings
from slopejax.stability.terrain._model import ColumnRows, Origin, SlideRows, Slides, Spots
from slopejax.stability.terrain._search import Found, distinct, varied
from slopejax.stability.terrain._trials import loaded
from slopejax_kernels.sweep import GROUP

_RANKED_COLUMNS = 9
"""The columns each way from which a slide's reliability index is estimated."""
_RANKED = 6000
"""At least this many of the slides of least F are ranked, and a third of them all."""
_LEFT_OUT = 0.002
"""The compartments that are not sampled have this share of the sum of all their slides' own Pf."""
_NOTABLY_LEFT_OUT = 0.1
_LED = 0.01
"""The leading slides stand for all but this share of that sum."""
_SLIDES = 1200
"""The slides that are sampled. A terrain with more than `_RANKED` compartments may have more in
proportion."""
_FEWEST_PLACES = 40
_OFFSPRING = 4
"""This many neighbours are tried for each that is kept."""
_EVENNESS = 0.6
"""A slide has neighbours in proportion to this power of its Pf."""
_MOST_LEADING = 96
_COLUMNS = 28, 44
"""The fewest and the most columns each way in a set of slides. One given surface has twice as many."""
_COLUMNS_TO_A_SCALE = 4
_MEANS = 200
"""The columns of a spot have means within one of this many parts of their range."""


class _Tabulated(NamedTuple):
    """The `rows` of some slides, with all the columns of their windows; and for each column its `layer`, its
    local `point`, its `base_area`, and the `moments` of each property of each layer.
    """

    rows: SlideRows
    layer: Array
    point: Array
    base_area: Array
    moments: list[dict[str, Array]]


def _flat(values: Array, like: Array) -> Array:
    return np.broadcast_to(values, like.shape).reshape(-1, like.shape[-1]).T


def _tabulated(found: MeanSlides, shapes: Shapes, theta: Array, count: int) -> _Tabulated:
    ground, method = found.setup.ground, found.method
    columns, loads, strength = loaded(ground, Draw.at_mean(ground), shapes, count)
    angle = theta if method.name == "spencer" else None

    def without_water(loads: Any) -> tuple[Any, Array]:
        terms = terms_of(method, columns, loads, angle)
        return terms, terms.normal - strength.ru * loads.overburden.stress * terms.area

    terms, effective = without_water(loads)
    changes, driving_changes = {}, {}
    for key, law in actions_of(found.setup.terrain).items():
        if is_random(law) and key != MODEL_FACTOR:
            step = float(law.deviation)
            changed = without_water(
                loads_on(ground, shapes, columns, ground.usual | {key: ground.usual[key] + step})
            )
            changes[key] = (changed[1] - effective) / step
            driving_changes[key] = (changed[0].driving - terms.driving) / step
    water = None
    if RISE in changes:
        water = columns.depth, loads.water_depth, ground.water_unit_weight * terms.area
    else:
        effective = effective - loads.water * terms.area
    has_random_ru = any(layer.marginals["ru"].shape is not None for layer in ground.layers)
    by_ru = loads.overburden.stress * terms.area if has_random_ru else None
    table = ColumnRows(
        0, terms.area, effective, terms.m, terms.tilt, terms.floor, changes, by_ru, water
    )
    level = columns.surface - columns.depth
    moments = [
        {
            name: layer.moments(name, columns.places, columns.depth, level)
            for name in layer.marginals
        }
        for layer in ground.layers
    ]
    by_column = table, loads.overburden.layer, [columns.x, columns.y, level], columns.area, moments
    table, layer, point, area, moments = jax.tree.map(
        lambda values: _flat(values, columns.area), by_column
    )
    return _Tabulated(
        SlideRows(table, terms.driving, driving_changes), layer, np.stack(point, -1), area, moments
    )


def _rough_betas(found: MeanSlides, numbers: Array) -> Array:
    """Estimate the reliability index of some slides, from ln F as a linear function of the variables."""
    setup, method = found.setup, found.method
    ground = setup.ground
    slides = take(found.slides, numbers)
    columns, loads, strength = loaded(ground, Draw.at_mean(ground), slides.shapes, _RANKED_COLUMNS)
    factor = slides.factor / ground.usual.get(MODEL_FACTOR, 1.0)

    def shares(loads: Any, strength: Strength) -> Array:
        """Return each column's part in the ratio of resistance to the driving sum."""
        terms = terms_of(method, columns, loads)
        parts = (
            numerator_of(terms, loads, strength),
            terms.m,
            terms.tilt * strength.tan_phi,
            terms.floor,
        )
        return resistance(*parts, factor[None, None])[0] / np.abs(terms.driving)

    usual = shares(loads, strength)
    whole = total(usual)
    variance = np.zeros(len(numbers))
    for key, law in actions_of(setup.terrain).items():
        if is_random(law):
            actions = ground.usual | {key: ground.usual[key] + law.deviation}
            ratio = (
                total(shares(loads_on(ground, slides.shapes, columns, actions), strength)) / whole
            )
            variance += (law.deviation / law.mean if key == MODEL_FACTOR else np.log(ratio)) ** 2
    level = columns.surface - columns.depth
    points = [_flat(values, usual).astype(np.float32) for values in (columns.x, columns.y, level)]
    for index, layer in enumerate(ground.layers):
        soil = setup.terrain.soils[layer.number].soil
        laws = point_laws(soil)
        moments = {name: layer.moments(name, columns.places, columns.depth, level) for name in laws}
        pairs = correlations_among(soil, laws)
        for names, matrix in correlated_sets(laws, pairs, False):
            weights = []
            for name in names:
                values = {
                    key: mean + 0.2 * sd * (key == name) for key, (mean, sd) in moments.items()
                }
                change = shares(loads, Strength(*strength_from(values))) - usual
                weights.append(_flat(5 * change * (loads.overburden.layer == index) / whole, usual))
            rho = np.ones((1, usual[..., 0].size, usual[..., 0].size), np.float32)
            if (model := laws[names[0]].spatial) is not None:
                for along, scale in zip(points, scales_of(model), strict=True):
                    rho = rho * model.unit(
                        np.abs(along[:, :, None] - along[:, None]) / np.float32(scale)
                    )
            stacked = np.stack(weights, axis=-1).astype(np.float32)
            variance += ((stacked @ matrix) * (rho @ stacked)).sum(axis=(1, 2))
    return np.log(slides.factor) / np.sqrt(np.nan_to_num(variance) + 1e-8)


def _betas_of(found: MeanSlides) -> Array:
    of_part = np.errstate(all="ignore")(lambda part: _rough_betas(found, part))
    return in_batches(of_part, np.arange(len(found.slides.factor)), 128, True)


def _with_slides(found: MeanSlides, slides: Found) -> MeanSlides:
    return replace(found, trials=slides.trials, slides=slides.outcomes)


def _variants(found: MeanSlides, likely: Found, chances: Array, count: int) -> Found:
    """Return up to `count` neighbours of the likely slides, whose logarithms of Pf are `chances`.

    In a field the critical slide moves about, and a slide is the likelier to be kept the likelier it
    is to fail.
    """
    assert found.evaluate is not None and found.limits is not None
    random = np.random.default_rng(0)
    weights = np.exp(_EVENNESS * (chances - chances.max()))
    parents = random.choice(len(weights), _OFFSPRING * count, p=weights / weights.sum())
    trials = varied(
        likely.trials[parents], found.limits, random, random.uniform(0.15, 0.8, (len(parents), 1))
    )
    tried = cast(Found(trials, found.evaluate(trials)), np.float64)
    tried = take(tried, np.isfinite(found.limits.scores(tried.outcomes)))
    if not len(tried.trials):
        return tried
    own = scipy.special.log_ndtr(-_betas_of(_with_slides(found, tried)))
    return take(tried, np.argsort(-(own + random.gumbel(size=len(own))))[:count])


def _chosen(found: MeanSlides, resolution: Resolution) -> tuple[MeanSlides, int, list[str]]:
    """Return the analysis with only the slides to sample, how many of the first of those lead, and any
    warning.
    """
    if found.trials is None:
        return found, 1, []
    size = max(len(found.trials) / _RANKED, 1)
    pool = take(Found(found.trials, found.slides), slice(max(_RANKED, len(found.trials) // 3)))
    chances = scipy.special.log_ndtr(-_betas_of(_with_slides(found, pool)))
    order = np.argsort(-chances, kind="stable")
    pool, chances = take((pool, chances), order)
    left_out = np.append(np.cumsum(np.exp(chances - chances[0])[::-1])[::-1], 0)
    left_out /= left_out[0]
    wanted = resolution.surfaces or round(_SLIDES * resolution.refinement)
    most = resolution.surfaces or round(wanted * size)
    count = min(
        max((left_out > _LEFT_OUT / resolution.refinement).sum(), _FEWEST_PLACES), most, len(order)
    )
    warnings: list[str] = []
    if left_out[count] > _NOTABLY_LEFT_OUT and np.exp(chances[:count]).sum() < 10:
        text = (
            f"The {count:,} slides that are sampled leave out {left_out[count]:.0%} of the sum of all the "
            "slides' own Pf, so Pf may be too low. Raise resolution.surfaces."
        )
        remedy = "raise resolution.surfaces"
        warnings.append(Caution("slides-left-out", text, key="resolution.surfaces", remedy=remedy))
    kept = take(pool, slice(count))
    leading = distinct(take(kept, slice(max((left_out > _LED).sum(), 1))), _MOST_LEADING, 0.25)
    parts = [take(kept, leading), take(kept, np.setdiff1d(np.arange(count), leading))]
    if (room := wanted - count if resolution.surfaces else max(wanted - count, wanted // 2)) > 0:
        parts.append(_variants(found, kept, chances[:count], room))
    return _with_slides(found, join(parts)), len(leading), warnings


def _column_count(found: MeanSlides, resolution: Resolution) -> int:
    """Return the columns each way, which are a few to each scale of fluctuation along the first slides."""
    slides = take(found.slides, slice(8))
    shapes = slides.shapes
    length = np.median(
        np.maximum(
            shapes.radius * (shapes.crest - shapes.toe),
            shapes.across * (shapes.right - shapes.left),
        )
    )
    laws = (
        law for stratum in found.setup.terrain.soils for law in point_laws(stratum.soil).values()
    )
    scales = np.min(
        [[np.inf] * 3, *(scales_of(law.spatial) for law in laws if law.spatial)], axis=0
    )
    crossed = max(length / scales[:2].min(), 2 * np.median(slides.thickness) / scales[2])
    fewest = _COLUMNS[0] * (1.25 if len(found.setup.ground.layers) > 1 else 1)
    count = np.clip(_COLUMNS_TO_A_SCALE * crossed, fewest, _COLUMNS[1]) * (
        2 if found.trials is None else 1
    )
    return resolution.slices or max(round(count * math.sqrt(resolution.refinement)), 8)


def _spots(soils: TerrainSoils, table: _Tabulated) -> tuple[tuple[Spots, ...], Array]:
    """Return the spots of each soil, and the number of each column's spot."""
    numbers = np.zeros(table.layer.shape, np.int32)
    spots: list[Spots] = []
    for index, (variables, moments) in enumerate(zip(soils.soils, table.moments, strict=True)):
        is_in = (table.layer == index) & (table.base_area > 0)
        # A soil that no column meets still has one spot.
        is_in.flat[0] |= not is_in.any()
        cells = {
            name: field._grid.locate(*table.point[is_in].T)
            if isinstance(field, VolumeField)
            else np.zeros(is_in.sum(), np.int32)
            for name, field in variables.fields().items()
        }
        means = {name: mean[is_in] for name, (mean, _) in moments.items()}
        parts = [
            (_MEANS * (mean - mean.min()) / (np.ptp(mean) or 1)).astype(int)
            for mean in means.values()
        ]
        owner = np.zeros(is_in.sum(), int)
        for key in *cells.values(), *parts:
            if key.any():
                owner = np.unique(owner * (int(key.max()) + 1) + key, return_inverse=True)[1]
        first, counts = np.unique(owner, return_index=True, return_counts=True)[1:]
        averages = [
            {name: np.bincount(owner, pair[k][is_in]) / counts for name, pair in moments.items()}
            for k in (0, 1)
        ]
        is_own = (table.layer == index)[is_in]
        numbers[is_in] = np.where(
            is_own, owner + sum(len(earlier.means["ru"]) for earlier in spots), numbers[is_in]
        )
        spots.append(Spots({name: cell[first] for name, cell in cells.items()}, *averages))
    return tuple(spots), numbers


def _packed(table: _Tabulated) -> _Tabulated:
    """Keep only as many columns in each row as the slide that has the most in the soil needs."""
    width = GROUP * math.ceil((table.base_area > 0).sum(axis=1).max() / GROUP)
    order = np.argsort(table.base_area <= 0, axis=1, kind="stable")[:, :width]
    slides = np.arange(len(order))[:, None]
    return jax.tree.map(lambda values: values if values.ndim == 1 else values[slides, order], table)


def build_model(found: MeanSlides, asked: tuple[Any, Any, Resolution]) -> Slides:
    """Return the limit state of a terrain, after its analysis at mean values. Call it inside `as_setup`."""
    setup, resolution = found.setup, asked[2]
    with Stage("Choosing slides for sampling"):
        found, leading, warnings = _chosen(found, resolution)
    numbers = np.arange(len(found.slides.factor))
    count = _column_count(found, resolution)
    require_memory(
        "resolution",
        400.0 * len(numbers) * count**2,
        f"{len(numbers):,} slides of {count**2:,} columns",
    )
    with Stage("Tabulating the slides"):
        starts = range(0, len(numbers), 64)
        parts = (
            take((found.slides.shapes, found.slides.theta), slice(start, start + 64))
            for start in starts
        )
        table = _packed(join([_tabulated(found, *part, count) for part in parts]))
        slides = np.broadcast_to(np.arange(len(numbers))[:, None], table.layer.shape)
        masks = (
            (table.layer == index) & (table.base_area > 0)
            for index in range(len(setup.ground.layers))
        )
        bases = [Bases(table.point[mask], table.base_area[mask], slides[mask]) for mask in masks]
        readings, remarks = readings_of(
            setup, TerrainSoils.of(setup, lambda *_: single_variable(), False)
        )
        expander = Expander(bases, resolution, readings)
        soils, misfits = conditioned(setup, TerrainSoils.of(setup, expander), readings)
        spots, spot_numbers = _spots(soils, table)
    fields, truncations = field_settings(setup, soils, expander.kept)
    columns = table.rows.columns._replace(spot=spot_numbers)
    settings = {
        "surfaces": len(numbers),
        "columns": columns.area.shape[1],
        "dimension": soils.dimension,
        "fields": fields,
    }
    origin = Origin(
        found,
        leading,
        count,
        asked,
        settings,
        (*warnings, *remarks, *misfits, *truncations),
        readings,
    )
    rows = table.rows._replace(columns=columns)
    return Slides(soils, spots, rows, setup.ground.usual, found.slides.volume, HostData(origin))
