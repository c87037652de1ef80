"""Convert a transient SEEP/W analysis, and the steady one that it starts from, to `[transient]`.

SEEP/W gives its retention curves and permeabilities as splines, to which van Genuchten's laws are fitted.
The caller compares the flow that results with the pressures that the file stores.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import AnalysisError, InputError
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.files.models._layers import DECIMALS
from slopejax.files.models._model import Model
from slopejax.files.models.geostudio._conditions import (
    NoCounterpartError,
    context_of,
    materials_for,
    permeability_of,
    places_of,
)
from slopejax.files.models.geostudio._elements import (
    attribute,
    by_id,
    child,
    number,
    parse_call,
    text,
)
from slopejax.files.models.geostudio._functions import points_of
from slopejax.physics._retention import Curve, Retention
from slopejax.site._build import build_site
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil
from slopejax.site._strata import area_between
from slopejax.site._transient import Transient
from slopejax.site._units import UNITS
from slopejax.site._water import SeepageBoundary, Water

_HOUR = 3600.0
_AT_ONCE = 1e-4
"""A condition that changes at the start does so within this share of the analysis."""
_DRAINED = 100
"""A region whose head is held becomes a boundary along its outside, and this many times as permeable as the
most permeable soil."""
_OF_A_DRAIN = {"alpha": 10.0, "n": 2.0}
"""The retention curve of such a region, with alpha per m. It is that of a gravel."""
_NEVER_DRAINS = 0.01
"""The alpha, per m, of a material that SEEP/W keeps saturated."""
_ALL_THE_GROUND = 0.95
"""A flux on at least this share of the ground is taken as rain."""

Rows = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class History:
    """A transient analysis as the tables of `water.boundaries` and `transient`, and the keys of each soil."""

    boundaries: list[Json]
    transient: Json
    soils: dict[Hashable, Json]


@as_setup
def _fitted(contents: Array, shares: Array) -> Json:
    """Fit van Genuchten's laws to rows of a suction head and a water content, and of one and a share of k."""
    heads = -np.concatenate([contents[:, 0], shares[:, 0]])

    def misfits(values: Array) -> Array:
        wetness = Curve(np.exp(values[0]), values[1]).at(heads)
        saturation = np.asarray(wetness.saturation)[: len(contents)]
        content = values[2] + (contents[0, 1] - values[2]) * saturation
        share = np.asarray(wetness.permeability)[len(contents) :]
        return np.append((content - contents[:, 1]) / np.ptp(contents[:, 1]), share - shares[:, 1])

    halfway = contents[np.abs(contents[:, 1] - contents[[0, -1], 1].mean()).argmin(), 0]
    bounds = [-9, 1.05, 0], [7, 10, contents[:, 1].min() + 1e-9]
    start = [np.clip(-np.log(halfway), -8, 6), 1.6, contents[:, 1].min() / 2]
    log_alpha, n, residual = scipy.optimize.least_squares(misfits, start, bounds=bounds).x
    values = {"alpha": np.exp(log_alpha), "n": n, "saturated": contents[0, 1], "residual": residual}
    return {key: float(f"{value:.4g}") for key, value in values.items()}


def _soil(root: Element, material: Element, weight: float, metres: float) -> Json:
    """Return a material's permeability, retention curve and specific storage."""
    hydraulic = child(material, "Hydraulic")
    keys: Json = {"permeability": permeability_of(root, material)}
    if text(material, "SeepModel") == "SatOnly":
        curve = {
            "alpha": _NEVER_DRAINS * metres,
            "n": 2.0,
            "saturated": attribute(hydraulic, "VolWC") or 0.3,
        }
        return keys | {
            "retention": curve,
            "specific_storage": attribute(hydraulic, "Beta") * weight,
        }
    path = "Functions/Material/Hydraulic"
    function = by_id(root, f"{path}/VolWCFns/VolWCFn").get(
        hydraulic.get("VolWCFnNum", ""), Element("")
    )
    contents = points_of(function) / [weight, 1]
    shares = points_of(by_id(root, f"{path}/KFns/KFn")[hydraulic.get("KFnNum", "")])
    if len(contents) < 4 or contents[0, 0] < 0 or not contents[0, 1] > contents[-1, 1] >= 0:
        raise NoCounterpartError(
            f"{text(material, 'Name')!r} has no points of water content to fit"
        )
    storage = float(parse_call(text(function, "Function"))[1].get("Beta") or 0) * weight
    retention = _fitted(contents, shares / [weight, shares[0, 1]])
    return keys | {"retention": retention, "specific_storage": float(f"{storage:.4g}")}


def _values(root: Element, condition: Element | None) -> tuple[str, Rows | None]:
    """Return "head", "flux", "face" or "sealed" for a condition, with any rows of an hour and its value."""
    kind, settings = parse_call("" if condition is None else condition.get("Hydraulic", ""))
    if condition is None or kind in ("", "Undefined"):
        return "sealed", None
    rows: Rows = ((0.0, float(settings.get("Value") or 0)),)
    if settings.get("Variability") != "Constant":
        key = next((value for name, value in settings.items() if name.endswith("FnNum")), "")
        function = by_id(root, "Functions/Boundary/Hydraulic/BoundFns/BoundFn").get(
            key, Element("")
        )
        form, options = parse_call(text(function, "Function"))
        points = points_of(function) / [_HOUR, 1]
        if options.get("InputParam") != "Time" or not len(points):
            raise NoCounterpartError(
                f"the condition {condition.get('Name')!r} is no function of time"
            )
        if kind == "HydUnitFlux" and "Step" not in form:
            points[:-1, 1] = (points[:-1, 1] + points[1:, 1]) / 2
        rows = tuple(map(tuple, points.tolist()))
    is_zero = not any(value for _, value in rows)
    if kind == "HydHeadvsTime":
        return "head", rows
    if is_zero and kind in ("HydTotalFlux", "HydUnitFlux", "HydPressureHead"):
        return (
            "face" if kind == "HydPressureHead" or settings.get("Review") == "true" else "sealed"
        ), None
    if kind == "HydUnitFlux" and min(value for _, value in rows) >= 0:
        return "flux", rows
    raise NoCounterpartError(
        f"the condition {condition.get('Name')!r} is no head, rain or seepage face"
    )


def _head(
    first: tuple[str, Rows | None], later: tuple[str, Rows | None], lowest: float, end: float
) -> Json:
    """Return the keys of a boundary that has one condition in the steady state, and another after it."""
    kinds = {first[0], later[0]}
    if "head" not in kinds:
        return {"seepage_face": True} if "face" in kinds else {}
    if not kinds <= {"head", "face"}:
        raise NoCounterpartError("a line has a head in only one of it and its steady start")
    # A seepage face is a head that lies below all of it.
    start = first[1][0][1] if first[1] else lowest - 1
    rows = [row for row in later[1] or ((0.0, lowest),) if row[0] >= 0]
    if rows[0][1] != start:
        rows = [
            (0.0, start),
            (max(rows[0][0], _AT_ONCE * end), rows[0][1]),
            *(row for row in rows[1:] if row[0] > _AT_ONCE * end),
        ]
    return {"head": start if len({level for _, level in rows}) == 1 else tuple(rows)}


def history_of(
    model: Model, root: Element, analysis: Element, parent: Element, weight: float
) -> History:
    """Return the transient `parent` of a stability analysis. `weight` is that of water."""
    steady = by_id(root, "Analyses/Analysis").get(text(parent, "ParentID"), Element(""))
    if (text(steady, "Kind"), text(steady, "Method")) != ("SEEP/W", "SteadyState"):
        raise NoCounterpartError("it does not start from a steady SEEP/W analysis")
    if number(parent, "TimeIncrements/Start") or materials_for(model, root, analysis, steady) != (
        materials := materials_for(model, root, analysis, parent)
    ):
        raise NoCounterpartError("its start is not the hour 0, or has other materials")
    steps = parent.iterfind("TimeIncrements/TimeSteps/TimeStep")
    times = [
        round(attribute(step, "ElapsedTime") / _HOUR, 4)
        for step in steps
        if step.get("Save") == "true"
    ]
    if not times:
        raise NoCounterpartError("it saves no step")
    units = UNITS[model.units]
    soils = {
        key: _soil(root, material, weight, units.metres) for key, material in materials.items()
    }
    conditions = {condition.get("ID"): condition for condition in root.iterfind("BCs/BC")}
    uses = [
        {
            use.get("ID", ""): conditions.get(use.get("Entry"))
            for use in context_of(root, item).iterfind("GeometryUsesHydraulicBCs/*")
        }
        for item in (steady, parent)
    ]
    places = places_of(root, parent)
    outline = area_between(model.layers.ground, model.layers.base).boundary
    regions = {
        use.get("ID"): use.get("Entry")
        for use in context_of(root, analysis).iterfind("GeometryUsesMaterials/*")
    }
    most = max(np.max(soil["permeability"]) for soil in soils.values())
    stretches: dict[tuple, list[shapely.Geometry]] = {}
    rains: dict[tuple, list[shapely.Geometry]] = {}
    # A condition on one point is left to the comparison with the stored pressures.
    for name in (name for name in dict.fromkeys([*uses[0], *uses[1]]) if name in places):
        first, later = (_values(root, by_place.get(name)) for by_place in uses)
        shape = places[name]
        if "flux" in (first[0], later[0]):
            rains.setdefault(
                tuple(rows if kind == "flux" else None for kind, rows in (first, later)), []
            ).append(shape)
        if keys := _head(first, later, shape.bounds[1], times[-1]):
            if shape.area and (key := regions.get(name)) in soils:
                curve = _OF_A_DRAIN | {
                    "alpha": _OF_A_DRAIN["alpha"] * units.metres,
                    "saturated": 0.3,
                }
                soils[key] |= {"permeability": float(f"{_DRAINED * most:.3g}"), "retention": curve}
                shape = shape.boundary & outline.buffer(10.0**-DECIMALS)
            lines = shapely.get_parts(shapely.set_precision(shape, 10.0**-DECIMALS))
            stretches.setdefault(tuple(keys.items()), []).extend(
                lines[shapely.length(lines) > 1e-3]
            )
    boundaries = [
        {"along": shapely.get_coordinates(part), **dict(keys)}
        for keys, lines in stretches.items()
        for part in shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    ]
    return History(boundaries, {"times": times} | _rain(model, rains), soils)


def _rain(model: Model, rains: dict[tuple, list[shapely.Geometry]]) -> Json:
    """Return the keys of the rain, from the lines that have each pair of a steady and a later flux.

    SEEP/W's flux is on a unit of the ground's length, and rain on a unit of its width.
    """
    if not rains:
        return {}
    ground = shapely.LineString(model.layers.ground)
    ((first, later), lines), *others = rains.items()
    if others or sum(line.length for line in lines) < _ALL_THE_GROUND * ground.length:
        raise NoCounterpartError("it has a flux that is not one rain on all the ground")
    factor = (
        _HOUR / UNITS[model.units].rain_depth * ground.length / np.ptp(model.layers.ground[:, 0])
    )
    rows = [[hour, float(f"{factor * flux:.4g}")] for hour, flux in later or [(0.0, 0.0)]]
    return {"rain": rows} | (
        {"initial_rain": float(f"{factor * first[0][1]:.4g}")} if first else {}
    )


def _with_curve(keys: Json) -> Json:
    return keys | {"retention": Retention(**keys["retention"])}


def solved_heads(model: Model, history: History, places: Array) -> tuple[Array, Array]:
    """Solve the flow as a run would. Return its hours, and the pressure heads at some places at each."""
    try:
        soils = [
            Soil(unit_weight=1, cohesion=1, **place, **_with_curve(keys))
            for key, place in model.layers.places
            for keys in [history.soils[key]]
        ]
        water = Water(boundaries=[SeepageBoundary(**table) for table in history.boundaries])
        geometry = model.layers.ground, model.layers.base
        slope = Slope(
            *geometry,
            soils,
            water=water,
            units=model.units,
            transient=Transient(**history.transient),
        )
        setup = build_site(slope, random=False)[1]
    except (InputError, AnalysisError) as error:
        raise NoCounterpartError(f"its flow cannot be solved here ({error})") from None
    assert setup.flow is not None
    solution = setup.flow.solution(True)
    assert solution.mesh is not None
    read = solution.mesh.reader(setup.frame.points(places))
    return solution.times, np.array([read(heads) for heads in solution.heads])
