"""The bearing capacity of a strip footing, by the upper-bound theorem."""

import math
from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array, HostData, floats, take, to_numpy
from slopejax._errors import AnalysisError, InputError
from slopejax.execution._compile import compiled
from slopejax.fields._distributions import Constant
from slopejax.site._along import strength_along
from slopejax.site._build import SiteSetup
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.site._slope import action_laws, mean_model_factor
from slopejax.site._soil import BULK_LIMITS, distributions_of
from slopejax.stability._method import StabilityResult
from slopejax.stability.limit_analysis._blocks import Blocks
from slopejax.stability.limit_analysis._mechanism_model import MechanismModel, optimised

_BLOCKS = 16
"""In each fan by default. More lower the bound a little, and each adds two unknowns to the fan."""
_PARTS = 12
"""Pieces of a block's side whose strength is averaged. More follow a field better, and cost time."""
_MEAN_STEPS = 600
"""Of descent at mean values. It is done once, on dozens of unknowns, so it is long."""
_STEPS = 30
"""Of descent in each realisation. Few, as every sample pays for them and starts from a good shape."""
_DEPTHS = (1.0, 0.5, 0.2)
"""Of the starting wedges, as shares of Prandtl's. Shallow ones suit soil that is stronger with depth."""


@compiled
def _tan_phi_below(site: Site) -> Array:
    assert site.section.footing is not None
    centre, width, level = site.section.footing
    x = centre * np.ones(8)
    y = level - width * np.linspace(0, 1, 9)
    return strength_along(site, site.realise(np.zeros(0)), (x, y[:-1]), (x, y[1:]))[1].mean()


def require_level_ground(site: Site, setup: SiteSetup) -> None:
    """Raise an InputError unless the ground is level, with no water standing on it."""
    slope = setup.slope
    section = site.section
    if np.ptp(section.ground[:, 1]) > 0:
        raise InputError(
            "geometry.ground", "a footing needs level ground; near a slope, use finite-element"
        )
    if (
        section.table is not None
        and section.table[:, 1].max() + action_laws(slope).get("water.rise", Constant(0)).mean
        > section.ground[0, 1] + 1e-9
    ):
        raise InputError(
            "water.table", "the footing's mechanism does not model ponded water; lower it"
        )


def _friction_varies(setup: SiteSetup) -> bool:
    soils = [
        soil
        for soil, region in zip(setup.slope.soils, setup.regions, strict=True)
        if not region.is_empty
    ]
    own = [
        (name, law, soil.strength)
        for soil in soils
        for name, law in distributions_of(soil).items()
        if name not in BULK_LIMITS
    ]
    laws = [
        law for name, law, given in own if (not given.frictionless if given else name != "cohesion")
    ]
    return (
        any(law.spatial or law.gradient for law in laws)
        or len({law.mean for law in laws}) > 1
        or (len(laws) > 1 and any(law.deviation for law in laws))
    )


@dataclass(frozen=True, eq=False)
class _FootingAnalysis:
    """`starts` are the best shape of each kind, and `boundary` the points of the critical one."""

    result: StabilityResult
    family: Blocks
    starts: Array
    boundary: Array

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> MechanismModel:
        steps = math.ceil(_STEPS * setup.resolution.refinement)
        setup = setup.with_notes(
            slices=self.family.blocks, surfaces=len(self.starts), descent_steps=steps
        )
        return MechanismModel(
            site, HostData(setup), self.family, self.starts, np.asarray(steps), self.boundary
        )


def analyse_footing(site: Site, setup: SiteSetup) -> _FootingAnalysis:
    """Descend from Prandtl's shape and two shallower ones, for each of the three kinds."""
    refinement = setup.resolution.refinement
    family = Blocks(
        setup.resolution.slices or max(round(_BLOCKS * refinement), 3),
        math.ceil(_PARTS * refinement),
    )
    tan_phi = float(_tan_phi_below(site))
    starts = np.array(
        [family.prandtl(side, tan_phi, depth) for side in (0, -1, 1) for depth in _DEPTHS]
    )
    shapes, factors, geometry = to_numpy(
        optimised(family, site, starts, floats(1), np.asarray(_MEAN_STEPS))
    )
    if not np.isfinite(factors).any():
        raise AnalysisError(
            "no mechanism fits between the base and the ends of the ground; enlarge the section"
        )
    factors = np.nan_to_num(factors, nan=np.inf)
    best_of_each_kind = factors.reshape(3, -1).argmin(axis=1) + len(_DEPTHS) * np.arange(3)
    best = take(geometry, factors.argmin())
    section = site.section
    notes = []
    (x, y) = best["points"].T
    near = 2e-3 * np.ptp(best["points"][:, 0])
    if min(x.min(), section.width - x.max(), (y - elevation(section.base, x, 1, np)).min()) < near:
        notes.append(
            "The mechanism touches the base or an end of the section, which raises the capacity."
        )
    if _friction_varies(setup):
        notes.append(
            "Where φ varies along a block's side its average is used, so the capacity is "
            "approximate and no strict upper bound."
        )
    pressure = action_laws(setup.slope)["footing.pressure"].mean
    result = StabilityResult(
        factor_of_safety=float(factors.min()) * mean_model_factor(setup.slope),
        surface=family.describe(best, setup.frame),
        method="upper-bound",
        slope=setup.slope,
        details={"bearing_capacity": float(factors.min() * pressure)},
        warnings=(*setup.warnings, *notes),
    )
    starts = shapes[best_of_each_kind[np.isfinite(factors[best_of_each_kind])]]
    return _FootingAnalysis(result, family, starts, best["points"])
