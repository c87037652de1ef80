"""The bearing capacity of a strip footing, by the upper-bound theorem."""

import math
from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array, HostData, floats, take, to_numpy
from slopejax._errors import AnalysisError, InputError
from slopejax._result import Caution
from slopejax.execution._compile import compiled
from slopejax.fields._distributions import Constant
from slopejax.site._along import strength_along
from slopejax.site._build import SiteSetup
from slopejax.site._lines import elevation
from slopejax.site._site import Site
from slopejax.site._slope import distributions_of_actions, mean_model_factor
from slopejax.site._soil import BULK_LIMITS, distributions_of
from slopejax.stability._method import StabilityResult
from slopejax.stability.limit_analysis._blocks import Blocks
from slopejax.stability.limit_analysis._mechanism_model import MechanismModel, optimised

_BLOCKS = 16
"""The default number of blocks in each fan. More lower the bound a little, and each adds two unknowns."""
_PARTS = 12
"""The number of pieces of a block's side whose strength is averaged. More follow a field better,
and cost time."""
_MEAN_STEPS = 600
"""The number of steps of descent at mean values. It is large because that descent is done only
once, and has dozens of unknowns."""
_STEPS = 30
"""The number of steps of descent in each realisation. It is small because every sample pays for
them, and starts from a good shape."""
_DEPTHS = (1.0, 0.5, 0.2)
"""The depths of the starting wedges, as shares of Prandtl's. Shallow ones suit soil that is
stronger with depth."""


@compiled
def _tan_phi_below(site: Site) -> Array:
    """Return the mean tan(phi) down to one width below the middle of the footing."""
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
    if section.table is None:
        return
    mean_rise = distributions_of_actions(slope).get("water.rise", Constant(0)).mean
    if section.table[:, 1].max() + mean_rise > section.ground[0, 1] + 1e-9:
        raise InputError(
            "water.table", "the footing's mechanism does not model ponded water; lower it"
        )


def _friction_varies(setup: SiteSetup) -> bool:
    """Return whether the friction angle may differ from place to place within a realisation."""
    soils = [
        soil
        for soil, region in zip(setup.slope.soils, setup.regions, strict=True)
        if not region.is_empty
    ]
    properties = [
        (name, law, soil.strength)
        for soil in soils
        for name, law in distributions_of(soil).items()
        if name not in BULK_LIMITS
    ]
    friction_laws = [
        law
        for name, law, strength in properties
        if (not strength.frictionless if strength else name != "cohesion")
    ]
    return (
        any(law.spatial or law.gradient for law in friction_laws)
        or len({law.mean for law in friction_laws}) > 1
        or (len(friction_laws) > 1 and any(law.deviation for law in friction_laws))
    )


@dataclass(frozen=True, eq=False)
class _FootingAnalysis:
    """A finished analysis of a footing at mean values.

    Attributes:
        result: Its result.
        family: The family of mechanisms that was searched.
        starts: The best shape of each kind: symmetric, and to either side.
        boundary: The points of the critical mechanism's boundary.
    """

    result: StabilityResult
    family: Blocks
    starts: Array
    boundary: Array

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> MechanismModel:
        """Build the model of the random site, in which each realisation descends from one of the
        `starts`."""
        steps = math.ceil(_STEPS * setup.resolution.refinement)
        setup = setup.with_notes(
            slices=self.family.blocks, surfaces=len(self.starts), descent_steps=steps
        )
        return MechanismModel(
            site, HostData(setup), self.family, self.starts, np.asarray(steps), self.boundary
        )


def analyse_footing(site: Site, setup: SiteSetup) -> _FootingAnalysis:
    """Find the bearing capacity of a site in which nothing is random.

    The search descends from Prandtl's shape and two shallower ones, for the symmetric mechanism and
    for each one-sided one.
    """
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
    warnings = []
    (x, y) = best["points"].T
    near = 2e-3 * np.ptp(best["points"][:, 0])
    base_clearance = (y - elevation(section.base, x, 1, np)).min()
    if min(x.min(), section.width - x.max(), base_clearance) < near:
        warnings.append(
            Caution(
                "mechanism-at-boundary",
                "The mechanism touches the base or an end of the section, which raises the capacity.",
                key="geometry.base" if base_clearance < near else "geometry.ground",
            )
        )
    if _friction_varies(setup):
        warnings.append(
            Caution(
                "averaged-friction",
                "Where φ varies along a block's side its average is used, so the capacity is "
                "approximate and no strict upper bound.",
            )
        )
    pressure = distributions_of_actions(setup.slope)["footing.pressure"].mean
    result = StabilityResult(
        factor_of_safety=float(factors.min()) * mean_model_factor(setup.slope),
        surface=family.describe(best, setup.frame),
        method="upper-bound",
        slope=setup.slope,
        details={"bearing_capacity": float(factors.min() * pressure)},
        warnings=(*setup.warnings, *warnings),
    )
    starts = shapes[best_of_each_kind[np.isfinite(factors[best_of_each_kind])]]
    return _FootingAnalysis(result, family, starts, best["points"])
