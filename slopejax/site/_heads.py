"""The groundwater of a slope whose pore pressures are given at points, or solved as seepage.

Both kinds end as a `HeadMap`, which holds the pressure heads on a mesh. A plain water table needs
nothing from this module.

The water may be random, through the head on a boundary or a factor on the pressures. Seepage is then not
solved again for each sample. The map holds the heads at the mean, and one or more `Ramp`s for each random
variable: the rate at which every node's head changes while that variable is within some range.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.fields._distributions import as_distribution, is_random
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._frame import Frame
from slopejax.site._groundwater import Groundwater
from slopejax.site._head_map import Ramp, build_head_map, phreatic_line
from slopejax.site._lines import spanning
from slopejax.site._scattered import surface_through
from slopejax.site._slivers import without_slivers
from slopejax.site._slope import Slope, soil_name, span_of, units_of
from slopejax.site._soil import mean_permeabilities
from slopejax.site._strata import area_between, cut, soil_regions
from slopejax.site._water import PRESSURE_FACTOR, SeepageBoundary, Water
from slopejax.site.seepage._boundaries import lay_boundaries, ponds
from slopejax.site.seepage._levels import solve_levels
from slopejax.site.seepage._model import solved_model
from slopejax.site.seepage._readings import exit_gradient, pressure_heads

if TYPE_CHECKING:
    from slopejax.site.flow._solution import SlopeFlow

_REMEMBERED = 8
"""The number of seepage solutions that are cached. One run sets its site up several times, and a
sweep of strength does not change the water."""


def flow_in(
    slope: Slope, frame: Frame, regions: Sequence[shapely.Geometry], refinement: float = 1.0
) -> "SlopeFlow | None":
    """Return the slope's flow by Richards' equation, if it has a `transient` or a random permeability.

    The soils' `regions` may reach beyond the ground and the base.
    """
    if slope.transient is None and not has_random_flow(slope):
        return None
    # Most slopes have no such flow, and should not wait for this import.
    from slopejax.site.flow._solution import flow_of

    lines = _ground_and_base(slope, frame)
    cut_regions = [cut(region, area_between(*lines)) for region in regions]
    return flow_of(slope, frame, cut_regions, lines, refinement)


def groundwater(
    slope: Slope, frame: Frame, regions: Sequence[shapely.Geometry], refinement: float = 1.0
) -> Groundwater | None:
    """Return the slope's groundwater, or None if it has no pressure points, seepage or transient flow.

    The soils' `regions` may reach beyond the ground and the base. Of a transient flow it is the first state.
    """
    if slope.transient is not None and (flow := flow_in(slope, frame, regions, refinement)):
        return replace(flow.solution(True).frozen_at(0), warnings=flow.warnings)
    if slope.water is None or (slope.water.points is None and not slope.water.boundaries):
        return None
    if slope.water.points is not None:
        return _from_points(slope, slope.water, frame)
    ground, base = _ground_and_base(slope, frame)
    cut_regions = tuple(cut(region, area_between(ground, base)) for region in regions)
    lines = (tuple(map(tuple, line)) for line in (ground, base))
    boundaries = tuple(slope.water.boundaries)
    cached = _from_seepage(
        boundaries, frame, cut_regions, _permeabilities(slope, cut_regions), *lines
    )
    return replace(cached, details=dict(cached.details))


def groundwater_of(slope: Slope) -> Groundwater | None:
    """Return the slope's groundwater in `Frame.of(slope)`, without expanding its random fields."""
    frame = Frame.of(slope)
    ground, base = _ground_and_base(slope, frame)
    regions = soil_regions(slope, frame, ground)
    regions, _ = without_slivers(slope, frame, regions, area_between(ground, base))
    return groundwater(slope, frame, regions)


def _ground_and_base(slope: Slope, frame: Frame) -> tuple[Array, Array]:
    return frame.line(slope.ground), frame.line(spanning(slope.base, *span_of(slope)))


def _from_points(slope: Slope, water: Water, frame: Frame) -> Groundwater:
    """Return the groundwater that interpolates the pore pressures at `water.points`."""
    point_rows = np.array(water.points)
    mesh, pressures = surface_through(
        "water.points",
        frame.points(point_rows[:, :2]),
        point_rows[:, 2],
        frame,
        water.interpolation == "spline",
    )
    factor = as_distribution("pressure_factor", water.pressure_factor)
    heads = factor.mean * pressures / (water.unit_weight or units_of(slope).water)
    # The heads are proportional to the factor, so one ramp covers all its values.
    ramps = [
        Ramp(PRESSURE_FACTOR, low=-np.inf, high=np.inf, mean=factor.mean, rates=heads / factor.mean)
    ]
    table = None if water.table is None else frame.line(spanning(water.table, *span_of(slope)))
    level = phreatic_line(mesh, heads) if table is None else table
    is_scaled = is_random(factor)
    head_map = build_head_map(mesh, heads, level, ramps if is_scaled else [], is_scaled)
    # Beside points, a water table only says where water stands on the ground.
    return Groundwater(head_map, table, {}, (), {"points": len(point_rows)})


def _permeabilities(
    slope: Slope, regions: Sequence[shapely.Geometry]
) -> tuple[tuple[float, ...], ...]:
    """Return each soil's horizontal and vertical permeability. A soil outside the section needs none."""
    for index, (soil, region) in enumerate(zip(slope.soils, regions, strict=True)):
        if soil.permeability is None and not region.is_empty:
            raise InputError(
                f"soil.{index}.permeability",
                f"is missing; water.boundaries needs one for {soil_name(slope, index)}, however small",
            )
    return tuple(map(mean_permeabilities, slope.soils))


@lru_cache(_REMEMBERED)
def _from_seepage(
    boundaries: tuple[SeepageBoundary, ...],
    frame: Frame,
    regions: tuple[shapely.Geometry, ...],
    permeabilities: tuple[tuple[float, ...], ...],
    *lines: tuple[tuple[float, ...], ...],
) -> Groundwater:
    """Solve steady seepage. `lines` are the ground and the base, as tuples so that they can be cached."""
    ground, base = map(np.array, lines)
    # Each boundary becomes the stretches of the section's outline that it follows.
    stretches, boundary_warnings = lay_boundaries(boundaries, frame, ground, base, regions)
    model, flow, mesh_warnings = solved_model(
        regions, np.array(permeabilities), stretches, ground, frame
    )
    mesh = model.mesh
    # Any random head is solved at a few other values too, which gives its ramps.
    at_other_heads = solve_levels(model, flow)
    pressures = pressure_heads(mesh, flow)
    steepest = exit_gradient(model.network, flow, ground)
    details = {
        "flow": flow.total,
        "exit_gradient": steepest and steepest[0],
        "exit_point": steepest and frame.world(*steepest[1]).tolist(),
        "elements": len(mesh.triangles),
        "iterations": flow.iterations,
        **at_other_heads.details,
    }
    heads = build_head_map(mesh, pressures, phreatic_line(mesh, pressures), at_other_heads.ramps)
    all_warnings = (*boundary_warnings, *mesh_warnings, *at_other_heads.warnings)
    return Groundwater(
        heads, *ponds(stretches, ground), all_warnings, details, (model.network, flow)
    )
