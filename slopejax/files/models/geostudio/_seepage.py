"""Convert the pore pressures that a SLOPE/W analysis takes from its parent SEEP/W analysis.

A steady analysis becomes `water.boundaries`, and a transient one `transient` as well, only if solving those
gives the pressures that the file stores. Otherwise the stored pressures themselves become `water.points`.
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
from slopejax.files.models._archive import Archive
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
    parse_call,
    text,
)
from slopejax.files.models.geostudio._results import (
    Pressures,
    critical_slips,
    step_number,
    steps_with,
    stored_pressures,
)
from slopejax.files.models.geostudio._transient import History, history_of, solved_heads
from slopejax.site._frame import Frame
from slopejax.site._heads import groundwater_of
from slopejax.site._lines import elevation
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil
from slopejax.site._strata import area_between
from slopejax.site._water import SeepageBoundary, Water

_SAME_HEAD = 0.02
"""Two heads count as the same if they differ by at most this share of the slope's height."""
_SAME_IN_TIME = 0.04
"""The same share for a transient flow. SEEP/W's few, long steps lag behind it by about half of that."""
_NO_WATER = 1e-3
"""Water on the ground is ignored up to this share of the slope's height."""
_UNCOVERED = 1e-3
"""The mesh may leave out this share of the section's area, which is rounding."""
_ON_THE_GROUND = 1e-3
"""A node within this distance of the ground, in m or ft, lies on it."""
_BESIDE = 1e-5
"""The distance from a node, in m or ft, of the verticals on which the level of the water is found."""
_LEVELS = 200
"""The phreatic level is sought at this many depths on each vertical."""


@dataclass(frozen=True)
class _Seepage:
    """A steady analysis as the tables of `water.boundaries`, and each soil's `permeability`."""

    boundaries: list[Json]
    permeabilities: dict[Hashable, float | list[float]]


def _height(model: Model) -> float:
    """Return the height of the slope, or the thickness of the section if its ground is level."""
    ground = model.layers.ground[:, 1]
    return float(np.ptp(ground) or ground[0] - model.layers.base[:, 1].min())


def _condition(condition: Element, ends: Array) -> Json | None:
    """Return the keys of a boundary for a condition on a line, or None if that line is sealed."""
    kind, settings = parse_call(condition.get("Hydraulic", ""))
    if kind in ("", "Undefined"):
        return None
    if settings.get("Variability") == "Constant":
        value = float(settings.get("Value") or 0)
        if kind == "HydHeadvsTime":
            return {"head": value}
        if kind == "HydPressureHead" and ends[0, 1] == ends[1, 1]:
            return {"head": float(ends[0, 1]) + value}
        if kind == "HydPressureHead" and not value:
            return {"seepage_face": True}
        if kind in ("HydTotalFlux", "HydUnitFlux") and not value:
            return {"seepage_face": True} if settings.get("Review") == "true" else None
    raise NoCounterpartError(
        f"the condition {condition.get('Name')!r} is neither one total head nor a seepage face"
    )


def _boundaries(root: Element, analysis: Element) -> list[Json]:
    """Return the tables of `water.boundaries`. Adjoining lines with one condition share a table."""
    conditions = {condition.get("ID"): condition for condition in root.iterfind("BCs/BC")}
    places = places_of(root, analysis)
    stretches: dict[tuple, list[Array]] = {}
    for use in context_of(root, analysis).iterfind("GeometryUsesHydraulicBCs/*"):
        if (condition := conditions.get(use.get("Entry"))) is None:
            continue
        if not isinstance(line := places.get(use.get("ID", "")), shapely.LineString):
            raise NoCounterpartError(
                f"the condition {condition.get('Name')!r} lies on a region or a point"
            )
        ends = shapely.get_coordinates(line)
        if keys := _condition(condition, ends):
            stretches.setdefault(tuple(keys.items()), []).append(ends.round(DECIMALS))
    return [
        {"along": shapely.get_coordinates(part), **dict(keys)}
        for keys, segments in stretches.items()
        for part in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
    ]


def _steady_seepage(model: Model, root: Element, analysis: Element, parent: Element) -> _Seepage:
    """Return the boundaries and the permeabilities of the `parent` of a stability analysis."""
    materials = materials_for(model, root, analysis, parent)
    return _Seepage(
        _boundaries(root, parent),
        {key: permeability_of(root, material) for key, material in materials.items()},
    )


def _solved_heads(model: Model, seepage: _Seepage, places: Array) -> Array:
    """Solve the seepage as a run would, and return the pressure heads at some places."""
    try:
        soils = [
            Soil(unit_weight=1, cohesion=1, permeability=seepage.permeabilities[key], **place)  # type: ignore[arg-type]
            for key, place in model.layers.places
        ]
        water = Water(boundaries=[SeepageBoundary(**table) for table in seepage.boundaries])
        slope = Slope(model.layers.ground, model.layers.base, soils, water=water, units=model.units)
        solution = groundwater_of(slope)
    except (InputError, AnalysisError) as error:
        raise NoCounterpartError(f"its boundaries cannot be solved here ({error})") from None
    assert solution is not None
    return np.asarray(solution.heads.at(*Frame.of(slope).points(places).T)[0])


def _require_agreement(model: Model, seepage: _Seepage, points: Array, weight: float) -> float:
    """Return the greatest gap between the stored heads and those solved here, if it is small enough.

    Suction is compared only if a soil gains strength from it.
    """
    body = area_between(model.layers.ground, model.layers.base)
    points = points[shapely.dwithin(body, shapely.points(points[:, :2]), 10.0**-DECIMALS)]
    heads = np.array([points[:, 2] / weight, _solved_heads(model, seepage, points[:, :2])])
    if not any("suction" in soil for soil in model.soils.values()):
        heads = np.maximum(heads, 0)
    if (gap := float(np.ptp(heads, axis=0).max())) > _SAME_HEAD * _height(model):
        raise NoCounterpartError(f"its boundaries give heads here that differ by up to {gap:.2g}")
    return gap


def _gap_in_time(
    model: Model, archive: Archive, parent: Element, history: History, weight: float
) -> float:
    """Return the gap in head within which 95% of the wet nodes lie at every stored step, if it is small."""
    steps = steps_with(archive, parent, "node.csv")
    increments = list(parent.iterfind("TimeIncrements/TimeSteps/TimeStep"))
    seconds = [0.0, *(attribute(step, "ElapsedTime") for step in increments)]
    try:
        stored = {
            seconds[step_number(step)]: stored_pressures(archive, step).points for step in steps
        }
    except (ValueError, IndexError):
        stored = {}
    if len(stored) < 2:
        raise NoCounterpartError("it stores too few steps to compare with")
    has_suction = any("suction" in soil for soil in model.soils.values())
    gaps = []
    for second, points in stored.items():
        hours, solved = solved_heads(model, history, points[:, :2])
        heads = np.array([points[:, 2] / weight, solved[np.abs(hours - second / 3600).argmin()]])
        heads = heads if has_suction else np.maximum(heads, 0)
        differences = np.ptp(heads, axis=0)[heads.any(axis=0)]
        gaps.append(float(np.quantile(differences, 0.95)) if len(differences) else 0.0)
    if max(gaps) > _SAME_IN_TIME * _height(model):
        raise NoCounterpartError(f"its flow gives heads here that differ by up to {max(gaps):.2g}")
    return max(gaps)


def _set_history(model: Model, history: History, weight: float) -> None:
    model.tables["water"] = {"unit_weight": weight, "boundaries": history.boundaries}
    model.tables["transient"] = history.transient
    for key, keys in history.soils.items():
        model.soils[key] |= keys


def _set_boundaries(model: Model, seepage: _Seepage, weight: float) -> None:
    model.tables["water"] = {"unit_weight": weight, "boundaries": seepage.boundaries}
    for key, permeability in seepage.permeabilities.items():
        model.soils[key]["permeability"] = permeability


def _ponding_table(model: Model, points: Array, weight: float) -> Array | None:
    """Return the level of the water as a polyline, or None if no water stands on the ground.

    SLOPE/W loads the ground with any pressure that the nodes on it have. Elsewhere the line is the top
    of the highest water in the soil.
    """
    ground, base = model.layers.ground, model.layers.base
    surface = shapely.linestrings(ground)
    heads = points[:, 2] / weight
    on_ground = shapely.dwithin(surface, shapely.points(points[:, :2]), _ON_THE_GROUND)
    if heads[on_ground].max(initial=0) <= _NO_WATER * _height(model):
        return None
    # Each vertical lies just beside a node, since the ground may have a step there.
    marks = np.union1d(points[on_ground, 0], ground[:, 0])
    x = np.unique([marks[:-1] + _BESIDE, marks[1:] - _BESIDE])
    top, bottom = (elevation(line, x, 1, np) for line in (ground, base))
    along = shapely.line_locate_point(surface, shapely.points(points[on_ground, :2]))
    order = along.argsort()
    depth = np.interp(
        shapely.line_locate_point(surface, shapely.points(x, top)),
        along[order],
        heads[on_ground][order],
    )
    y = np.linspace(top, bottom, _LEVELS)
    interpolated = scipy.interpolate.LinearNDInterpolator(points[:, :2], heads)
    below = interpolated(np.broadcast_to(x, y.shape), y)
    wet = (below >= 0).argmax(axis=0), np.arange(len(x))
    phreatic = np.minimum(y[wet] + below[wet], y[np.maximum(wet[0] - 1, 0), wet[1]])
    level = np.select([depth >= 0, below[wet] >= 0], [top + depth, phreatic], bottom)
    line = shapely.linestrings(x, level).simplify(_NO_WATER * _height(model) / 10)
    table = shapely.get_coordinates(line).round(DECIMALS)
    table[[0, -1], 0] = model.span
    return table


def _set_points(model: Model, pressures: Pressures, weight: float) -> None:
    """Write stored pressures as `water.points`, with a table for any water that stands on the ground."""
    rows = pressures.points.round(DECIMALS)
    # The two sides of a barrier or an interface have nodes at the same place. The higher pressure is kept.
    rows = rows[np.argsort(-rows[:, 2], kind="stable")]
    _, first, twins = np.unique(rows[:, :2], axis=0, return_index=True, return_inverse=True)
    points = rows[first]
    if (jumps := points[twins.ravel(), 2] - rows[:, 2]).max() > _SAME_HEAD * _height(
        model
    ) * weight:
        x, y, _ = rows[jumps.argmax()]
        model.add_unresolved(
            f"The stored pore pressure jumps at ({x:.6g}, {y:.6g}), as across a barrier. The higher "
            "value was taken on both sides."
        )
    body = area_between(model.layers.ground, model.layers.base)
    if (uncovered := body.difference(pressures.area)).area > _UNCOVERED * body.area:
        largest = max(shapely.get_parts(uncovered), key=lambda part: part.area)
        x, y = shapely.get_coordinates(largest.representative_point())[0]
        model.add_unresolved(
            f"SEEP/W stored no pore pressures for the soil around ({x:.6g}, {y:.6g}). Here it takes "
            "those of the nearest nodes."
        )
    water: Json = {"unit_weight": weight, "points": points, "interpolation": "linear"}
    if (table := _ponding_table(model, points, weight)) is not None:
        water["table"] = table
        model.account.say("Water", "it stands on the ground wherever a pressure is stored there")
    model.tables["water"] = water


def _chosen_step(archive: Archive, analysis: Element, parent: Element) -> str | None:
    """Return the folder of the step whose pressures are taken, or None if there is none to take.

    SLOPE/W keeps a copy of the pressures that it used, so the step is that with the least stored F. If
    it has not been solved, a steady parent's own result will do.
    """
    steps = steps_with(archive, analysis, "node.csv")
    if critical := critical_slips(archive, analysis):
        least = min(critical, key=lambda step: float(critical[step]["SlipFOS"]))
        if least in steps:
            return least
    solved = [step for step in steps_with(archive, parent, "node.csv") if step_number(step)]
    return solved[-1] if solved and text(parent, "Method") == "SteadyState" else None


def _add_unsolved(
    model: Model, root: Element, analysis: Element, parent: Element, weight: float, fault: str
) -> None:
    """Write what can be had of a parent that has no stored pressures to use, for the reason `fault`."""
    source = (
        f"The pore pressures come from another analysis, {text(parent, 'Name')!r}, and {fault}."
    )
    advice = "Solve both analyses in GeoStudio, save the file and import it again."
    try:
        if text(parent, "Method") == "SteadyState":
            seepage = _steady_seepage(model, root, analysis, parent)
            _solved_heads(model, seepage, model.layers.ground)
            _set_boundaries(model, seepage, weight)
            how = "and without flow in unsaturated soil"
        else:
            history = history_of(model, root, analysis, parent, weight)
            solved_heads(model, history, model.layers.ground)
            _set_history(model, history, weight)
            how = "and with van Genuchten's laws fitted to its functions"
    except NoCounterpartError as reason:
        model.add_unresolved(f"{source} They were left out, since {reason}. {advice}")
        return
    model.account.say("Water", f"the boundaries and permeabilities of {text(parent, 'Name')!r}")
    model.add_unresolved(f"{source} Its boundaries are solved here, unchecked {how}. {advice}")


def add_seepage(
    model: Model, archive: Archive, root: Element, analysis: Element, weight: float
) -> None:
    """Add the pore pressures from the parent of a stability analysis. `weight` is that of water."""
    parent = by_id(root, "Analyses/Analysis").get(text(analysis, "ParentID"), Element(""))
    if text(parent, "Kind") != "SEEP/W":
        model.add_unresolved(
            "The pore pressures from another analysis, which is not one of SEEP/W, were left out."
        )
        return
    try:
        if (step := _chosen_step(archive, analysis, parent)) is None:
            _add_unsolved(model, root, analysis, parent, weight, "none are stored for this one")
            return
        pressures = stored_pressures(archive, step)
    except ValueError as error:
        _add_unsolved(
            model, root, analysis, parent, weight, f"those stored cannot be read: {error}"
        )
        return
    name = repr(text(parent, "Name"))
    stored = f"the pressures that {name} stored at {len(pressures.points):,} nodes"
    if text(parent, "Method") != "SteadyState":
        try:
            history = history_of(model, root, analysis, parent, weight)
            gap = _gap_in_time(model, archive, parent, history, weight)
        except NoCounterpartError as reason:
            model.account.say("Water", f"{stored} in step {step_number(step)}, since {reason}")
            model.account.warn(
                f"The seepage is transient, and the file has only its step {step_number(step)}, in "
                "which SLOPE/W stored the least F. With other strengths, another step may govern."
            )
            _set_points(model, pressures, weight)
            return
        _set_history(model, history, weight)
        model.account.say(
            "Water",
            f"the transient flow of {name}, with van Genuchten's laws fitted to its functions. At every "
            f"stored step, 95% of the heads agree to within {gap:.2g}",
        )
        return
    try:
        seepage = _steady_seepage(model, root, analysis, parent)
        gap = _require_agreement(model, seepage, pressures.points, weight)
    except NoCounterpartError as reason:
        model.account.say("Water", f"{stored}, and not its boundaries, since {reason}")
        _set_points(model, pressures, weight)
        return
    _set_boundaries(model, seepage, weight)
    model.account.say(
        "Water",
        f"the boundaries and permeabilities of {name}, which give its stored heads to within {gap:.2g}",
    )
