"""The result of finite elements at mean values, and the doubts that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax._result import Json
from slopejax.site._line_loads import width_text
from slopejax.site._site import Site
from slopejax.site._slope import mean_model_factor, units_of
from slopejax.stability._method import FiniteElement, StabilityResult, surface_text
from slopejax.stability.finite_elements._convergence import Stopping
from slopejax.stability.finite_elements._deformation import Deformation
from slopejax.stability.finite_elements._host import Solution, critical, solved
from slopejax.stability.finite_elements._loading import loading_on_host
from slopejax.stability.finite_elements._mechanism import Verticals
from slopejax.stability.finite_elements._splitting import LARGEST_FACTOR, Settlement

_NOTABLE_ERROR = 0.02
"""An estimated error of F gets a warning from this share."""
_RIVAL = 0.95
"""Slices get a warning below this share of the elements' F. The two mostly agree within 2%."""
_SKIN = 0.05
"""A mass that is shallower than this share of the slope's height is a slide of its skin."""
_CURVE = np.linspace(0, 1, 13)[1:-1] ** 1.5
"""Shares of the settlement at which the curve is solved, closer together where it bends."""
_FOR_CURVE = Stopping(1e-3, 2000)
"""Closer than a figure shows."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FiniteElementResult(StabilityResult):
    """A `StabilityResult` whose `plot` also takes the kinds "strain", "mesh" and "settlement"."""

    _deformation: Deformation

    _figure: ClassVar[str] = "_finite_elements.plot_finite_elements"

    def summary(self) -> list[tuple[str, str]]:
        mesh = self.details["mesh"]
        pairs = zip(mesh["factors_of_safety"], mesh["elements"], strict=True)
        text = ", ".join(f"F = {factor:.3f} on {count:,} elements" for factor, count in pairs)
        if mesh["error"] is not None:
            text += f"; about {mesh['error']:.1%} of error is left"
        rows = [*super().summary(), ("Mesh", text)]
        if "slices_method" in self.details:
            rows.append(
                (
                    "F by slices",
                    "{slices_factor_of_safety:.3f} ({slices_method})".format(**self.details),
                )
            )
        return rows


def deformation_of(result: FiniteElementResult) -> Deformation:
    return result._deformation


def mesh_error(meshes: list[list[Solution]]) -> float:
    """Of the last F, as a share of it, if the error falls as the elements' size (Richardson 1911)."""
    coarse, fine = map(critical, meshes[-2:])
    if not 0 < fine.factor[0] < np.inf:
        return 0.0
    smaller = max(np.sqrt(fine.discretisation.count / coarse.discretisation.count), 1.5)
    return float(abs(coarse.factor[0] / fine.factor[0] - 1) / (smaller - 1))


def _load_settlement(site: Site, found: Solution) -> Json:
    own = found.discretisation
    loaded = loading_on_host(site, own.elements, np.zeros((0, 1)))
    earlier = loaded._replace(settlement=loaded.settlement * _CURVE)
    curve = solved(own, found.mode, earlier, _FOR_CURVE)
    pressures = np.where(curve.converged, curve.iterate.answer, np.nan)
    return {
        "settlement": np.concatenate([[0], earlier.settlement, loaded.settlement]),
        "pressure": np.concatenate([loaded.surcharge, pressures, found.iterate.answer]),
    }


def _footing_details(site: Site, solutions: list[Solution]) -> Json:
    bearing = [each for each in solutions if each.mode.kind.bears_a_footing]
    if not bearing:
        return {}
    least = min(bearing, key=lambda each: each.factor[0])
    stands = critical(solutions).mode.kind.bears_a_footing
    details: Json = {"bearing_capacity": float(least.iterate.answer[0]) if stands else 0.0}
    if reduced := [each.factor[0] for each in solutions if not each.mode.kind.bears_a_footing]:
        details["strength_reduction_factor"] = float(min(reduced))
    if least.mode.kind is Settlement and stands:
        details["load_settlement"] = _load_settlement(site, least)
    return details


def _lacks_cohesion(found: Solution) -> bool:
    """Whether most of a slope's mechanism runs through soil that has none."""
    shearing = found.shear_strain * found.discretisation.elements.volumes[..., None]
    share = (shearing * (found.problem.cohesion == 0)).sum() / shearing.sum()
    return share > 0.5 and not found.mode.kind.bears_a_footing


def _doubts(found: Solution, depths: Array, surface: Json, error: float | None) -> Iterator[str]:
    body = found.discretisation.body
    slope = body.setup.slope
    (x, y) = np.mean(surface["points"], axis=0)
    where = f"near ({x:.6g}, {y:.6g})"
    length = units_of(slope).length
    if found.factor[0] == 0:
        yield (
            f"No strength can hold the ground {where}: the pore pressure or a load lifts soil that "
            "has no cohesion."
        )
    elif depths.max() < _SKIN * body.section.height and _lacks_cohesion(found):
        yield (
            f"The mechanism is only {depths.max():.2g} {length} deep, {where}. A deeper one may "
            "matter more; a little cohesion in that soil would show it."
        )
    if error is not None and error > _NOTABLE_ERROR:
        yield f"The mesh may leave F {error:.0%} too high. Raise resolution.elements."
    if (depths[0] > 0 or depths[-1] > 0) and found.mode.kind is not Settlement:
        yield (
            "The mechanism reaches an end of the section, where the soil may move only up or down. "
            "Unless that is a smooth wall or a line of symmetry, widen the section."
        )
    if slope.line_loads:
        yield (
            f"Each line load was spread over {width_text(slope)}, or less beside an edge, since a force "
            "on one point punches any soil."
        )
    if slope.footing is not None and not found.mode.kind.bears_a_footing:
        yield "The ground fails whatever the footing carries, so F is that of its strength."


def _beside(factor: float, slices: StabilityResult) -> Iterator[str]:
    if slices.factor_of_safety < _RIVAL * factor:
        yield (
            f"Slices give a lower F, {slices.factor_of_safety:.3f} by {slices.method}, on a surface "
            f"({surface_text(slices.surface, slices.slope)}) along which the mesh was kept fine. They "
            "neglect some shear within the mass; raise resolution.elements to see which is right."
        )


def result_of(
    site: Site, meshes: list[list[Solution]], slices: StabilityResult | None
) -> FiniteElementResult:
    """From each mode's solution on each mesh, the finest last."""
    found = critical(meshes[-1])
    if not np.isfinite(found.factor[0]):
        raise AnalysisError(f"nothing drives the ground to fail: F is above {LARGEST_FACTOR:g}")
    own = found.discretisation
    error = mesh_error(meshes) if len(meshes) > 1 else None
    setup = own.body.setup
    verticals = Verticals.of(own)
    depths = verticals.depths(own.elements, found.iterate.velocity)[:, 0]
    surface = verticals.described(depths, site.section.ground, setup.frame)
    notes = [*setup.warnings, *_doubts(found, depths, surface, error)]
    status = "ok"
    if not found.converged[0]:
        status = "unconverged"
        notes.insert(0, f"F did not converge in {found.iterations:,} iterations, so it is rough.")
    details = _footing_details(site, meshes[-1])
    model_factor = mean_model_factor(setup.slope)
    factors = [float(critical(each).factor[0]) * model_factor for each in meshes]
    if slices is not None:
        notes += _beside(factors[-1], slices)
        details["slices_method"], details["slices_factor_of_safety"] = (
            slices.method,
            slices.factor_of_safety,
        )
    mesh = {
        "elements": [each[0].discretisation.count for each in meshes],
        "factors_of_safety": factors,
        "error": error,
    }
    return FiniteElementResult(
        factor_of_safety=factors[-1],
        surface=surface,
        method=FiniteElement.name,
        slope=setup.slope,
        details=details | {"mesh": mesh},
        warnings=tuple(notes),
        status=status,
        _deformation=Deformation.of(found),
    )
