"""An analysis by finite elements: the meshes for mean values, and that for sampling."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import AnalysisError, InputError
from slopejax._progress import Stage
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.reliability._failures import assess
from slopejax.site._build import SiteSetup
from slopejax.site._discretising import default_slices
from slopejax.site._site import Site
from slopejax.site._soil import STIFFNESS
from slopejax.stability import _limit_equilibrium
from slopejax.stability._method import FiniteElement, StabilityResult
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.finite_elements import _offers  # noqa: F401  It registers them.
from slopejax.stability.finite_elements._adaptation import Demand
from slopejax.stability.finite_elements._body import Body
from slopejax.stability.finite_elements._convergence import Stopping
from slopejax.stability.finite_elements._elements import Discretisation
from slopejax.stability.finite_elements._host import Solution, solved, solved_at_mean
from slopejax.stability.finite_elements._loading import loading_on_host, mean_strength
from slopejax.stability.finite_elements._model import FiniteElementModel, Origins
from slopejax.stability.finite_elements._result import mesh_error, result_of
from slopejax.stability.finite_elements._triangle import LINEAR
from slopejax.stability.slices._morgenstern_price import Spencer
from slopejax.stability.slices._simplified import Bishop
from slopejax.surfaces._surfaces import Surfaces, is_free_form

_COARSE = 400
"""Elements of the coarser mesh at mean values. F is then within about 1% on a plain slope."""
_ROUNDS = 3
"""Coarse meshes, each refined where the last one's mechanism ran. More change F by little."""
_FINER = 4
"""Times the elements from one mesh to the next, which halves their size."""
_WORTH_REFINING = 0.015
"""If F's error is estimated at more than this share, a third mesh follows."""
_FOR_SAMPLING = 1.5
"""Times the elements of the coarser mesh, since mechanisms vary. Rung 3 corrects Pf for what they leave."""
_SHORT_SCALES = 3.0
"""At most so many times a plain slope's where the scales of fluctuation are short, as for slices."""
_CANDIDATES = 2048
"""Realisations that the slices rank, to find a pilot that lies near failure."""
_PILOT = 24
"""Realisations whose mechanisms shape the mesh for sampling. Their bands overlap to fill the zone."""
_PILOT_ROUNDS = 2
"""The first mesh that they meet is fine only about the mechanism at mean values, and draws them to it."""
_ROUGH = Stopping(3e-3, 96)
"""For the pilot, of which only the mechanisms are used."""
_MEAN_SHARE = 0.15
"""Of the strain that shapes that mesh, which comes from the mechanism at mean values."""
_BYTES_TO_AN_ELEMENT = 150e3
"""On the host: its matrices, and its share of their sparse factors."""


def _require_room(key: str, count: float) -> None:
    require_memory(key, _BYTES_TO_AN_ELEMENT * count, f"a mesh of {count:,.0f} elements")


def _pilot(site: Site, slices: SiteLimitState | None) -> Array:
    """The columns of u that the slices find weakest; without them, any."""
    count = _PILOT if slices is None else _CANDIDATES
    u = np.random.default_rng(0).standard_normal((site.dimension, count), np.float32)
    if slices is not None:
        u = u[:, np.argsort(assess(slices, u, TilePlan()).value, kind="stable")[:_PILOT]]
    return u.astype(float)


@dataclass(frozen=True, eq=False)
class _Analysis:
    """`coarse` is the first of the result's meshes. The `demand` is the last's, or None on a given grid."""

    result: StabilityResult
    by_slices: MeanAnalysis | None
    coarse: Discretisation
    demand: Demand | None

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        slices = None
        own = self.coarse
        if self.by_slices is not None:
            noted = setup.with_notes(method=self.by_slices.result.method)
            slices = self.by_slices.limit_state(site, noted)
        if (demand := self.demand) is None:
            return FiniteElementModel.of(site, setup, Origins(own, None, slices))
        more = min(default_slices(site, 1.0) / default_slices(site.at_mean(), 1.0), _SHORT_SCALES)
        plain = max(own.count, _COARSE * setup.resolution.refinement * more)
        count = setup.resolution.elements or round(_FOR_SAMPLING * plain)
        u = _pilot(site, slices)
        own = demand.met(own.body, count)
        with Stage("Refining the mesh for sampling", _PILOT_ROUNDS) as stage:
            for _ in range(_PILOT_ROUNDS):
                at_mean = solved_at_mean(own, site.at_mean())
                loaded = loading_on_host(site, own.elements, u)
                pilot = [solved(own, each.as_start, loaded, _ROUGH) for each in at_mean]
                demand = Demand.of(pilot).blended(Demand.of(at_mean), _MEAN_SHARE)
                own = demand.met(own.body, count)
                stage.advance()
        setup = setup.with_resolution_warnings(
            f"This is the Pf of a mesh of {own.count:,} elements, which no finer one has corrected. A "
            "mesh is too stiff, so Pf is too low: by a tenth on a plain slope, and by half or more "
            "where F scatters little. A sampler corrects it if 30 samples fail."
        )
        return FiniteElementModel.of(site, setup, Origins(own, demand, slices))


def _by_slices(site: Site, setup: SiteSetup, surfaces: Surfaces | None) -> MeanAnalysis | None:
    """None under a footing, and where no surface is admissible."""
    if site.section.footing is not None:
        return None
    try:
        return _limit_equilibrium.analyse(
            Spencer() if is_free_form(surfaces) else Bishop(), site, setup, surfaces
        )
    except AnalysisError:
        return None


def _refined(site: Site, body: Body) -> list[list[Solution]]:
    """The solutions on two or three meshes, each with four times the elements of the last."""
    resolution = body.setup.resolution
    count = round((resolution.elements or _FINER * _COARSE * resolution.refinement) / _FINER)
    demand = Demand.beforehand(body)
    with Stage("Refining the mesh", _ROUNDS + 1) as stage:
        for _ in range(_ROUNDS):
            coarse = solved_at_mean(demand.met(body, count), site)
            demand = Demand.of(coarse)
            stage.advance()
        meshes = [coarse]
        while len(meshes) < 2 or (
            len(meshes) < 3 and not resolution.elements and mesh_error(meshes) > _WORTH_REFINING
        ):
            # A detailed section may need more elements than were asked for.
            count = _FINER * max(count, round(meshes[-1][0].discretisation.count / 1.25))
            _require_room("geometry", count)
            meshes.append(solved_at_mean(Demand.of(meshes[-1]).met(body, count), site))
    return meshes


def refuse_site(site: Site, setup: SiteSetup) -> None:
    """Raise an InputError if a settlement is asked for, and a soil has no stiffness."""
    footing = setup.slope.footing
    if footing is None or footing.settlement is None:
        return
    for number, (soil, region) in enumerate(zip(setup.slope.soils, setup.regions, strict=True)):
        for name in () if soil.impenetrable or region.is_empty else STIFFNESS:
            if getattr(soil, name) is None:
                raise InputError(f"soil.{number}.{name}", "is missing; footing.settlement needs it")


def analyse(
    method: FiniteElement, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> _Analysis:
    """For a site in which nothing is random."""
    body = Body(site.section, setup, partial(mean_strength, site))
    demand = None
    if method.cell_size is None:
        _require_room("resolution.elements", setup.resolution.elements or 0)
    else:
        extent = site.section.width * site.section.ground[:, 1].max()
        _require_room("stability.cell_size", 4 * extent / method.cell_size**2)
    if (by_slices := _by_slices(site, setup, surfaces)) is not None:
        body = replace(body, suspect=setup.frame.points(by_slices.result.surface["points"]))
    if (cell := method.cell_size) is None:
        meshes = _refined(site, body)
        demand = Demand.of(meshes[-1])
    else:
        meshes = [solved_at_mean(Discretisation(body, body.on_a_grid(cell), LINEAR), site)]
    result = result_of(site, meshes, None if by_slices is None else by_slices.result)
    return _Analysis(result, by_slices, meshes[0][0].discretisation, demand)
