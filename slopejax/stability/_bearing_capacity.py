"""The bearing capacity of a strip footing, by the upper-bound theorem."""

import math

import numpy as np

from slopejax._arrays import Array, Aside, floats, take, to_numpy
from slopejax._errors import AnalysisError, InputError
from slopejax.execution._compile import compiled
from slopejax.site._along import strength_along
from slopejax.site._build import Survey
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.stability._blocks import Blocks
from slopejax.stability._mechanism_model import MechanismModel, optimised
from slopejax.stability._model import StabilityResult

_BLOCKS, _PARTS, _MEAN_STEPS, _STEPS = 16, 12, 600, 30
_DEPTHS = (1.0, 0.5, 0.2)


@compiled
def _friction_below(site: Site) -> Array:
    assert site.section.footing is not None
    centre, width, level = site.section.footing
    x, y = centre * np.ones(8), level - width * np.linspace(0, 1, 9)
    return strength_along(site, site.realise(np.zeros(0)), (x, y[:-1]), (x, y[1:]))[1].mean()


def _refuse_unmodelled(site: Site, survey: Survey) -> None:
    slope, section = survey.slope, site.section
    present = {"load": slope.loads, "line_load": slope.line_loads, "seismic": slope.seismic}
    for key, given in present.items():
        if given:
            raise InputError(key, "the footing's mechanism does not model it; remove it")
    if np.ptp(section.ground[:, 1]) > 0:
        raise InputError(
            "geometry.ground", "a footing needs level ground; near a slope, model it as a load"
        )
    if (
        section.table is not None
        and section.table[:, 1].max() + slope._action_laws()["water.rise"].mean
        > section.ground[0, 1] + 1e-9
    ):
        raise InputError(
            "water.table", "the footing's mechanism does not model ponded water; lower it"
        )


def _friction_varies(survey: Survey) -> bool:
    soils = [
        soil
        for soil, region in zip(survey.slope.soils, survey.regions, strict=True)
        if not region.is_empty
    ]
    laws = [law for soil in soils for name, law in soil._laws().items() if "friction" in name]
    return (
        any(law.spatial or law.gradient for law in laws)
        or len({law.mean for law in laws}) > 1
        or (len(laws) > 1 and any(law.deviation for law in laws))
    )


def analyse_footing(site: Site, survey: Survey) -> StabilityResult:
    """Descend from Prandtl's shape and two shallower ones, for each of the three kinds."""
    _refuse_unmodelled(site, survey)
    refinement = survey.resolution.refinement
    family = Blocks(
        survey.resolution.slices or max(round(_BLOCKS * refinement), 3),
        math.ceil(_PARTS * refinement),
    )
    friction = float(_friction_below(site))
    starts = np.array(
        [family.prandtl(side, friction, depth) for side in (0, -1, 1) for depth in _DEPTHS]
    )
    shapes, factors, geometry = to_numpy(
        optimised(family, site, starts, floats(1), np.asarray(_MEAN_STEPS))
    )
    if not np.isfinite(factors).any():
        raise AnalysisError(
            "no mechanism fits between the base and the ends of the ground; enlarge the section"
        )
    factors = np.nan_to_num(factors, nan=np.inf)
    leaders = factors.reshape(3, -1).argmin(axis=1) + len(_DEPTHS) * np.arange(3)
    best, section, notes = take(geometry, factors.argmin()), site.section, []
    (x, y), near = best["points"].T, 2e-3 * np.ptp(best["points"][:, 0])
    if min(x.min(), section.width - x.max(), (y - elevation(section.base, x, 1, np)).min()) < near:
        notes.append(
            "The mechanism touches the base or an end of the section, which raises the capacity."
        )
    if _friction_varies(survey):
        notes.append(
            "Where φ varies along a block's side its average is used, so the capacity is "
            "approximate and no strict upper bound."
        )
    pressure = survey.slope._action_laws()["footing.pressure"].mean
    return StabilityResult(
        factor_of_safety=float(factors.min()),
        surface=family.describe(best, survey.frame),
        method="upper-bound",
        slope=survey.slope,
        details={"bearing_capacity": float(factors.min() * pressure)},
        warnings=(*survey.warnings, *notes),
        _memo=(family, shapes[leaders[np.isfinite(factors[leaders])]], best["points"]),
    )


def footing_model(site: Site, survey: Survey, at_mean: StabilityResult) -> MechanismModel:
    family, starts, usual = at_mean._memo
    steps = math.ceil(_STEPS * survey.resolution.refinement)
    survey = survey.noting(slices=family.blocks, surfaces=len(starts), descent_steps=steps)
    return MechanismModel(site, Aside(survey), family, starts, np.asarray(steps), usual)
