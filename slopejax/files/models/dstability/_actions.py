"""Convert the water, loads and reinforcements of a D-Stability stage."""

import shapely

from slopejax._result import Json
from slopejax.files.models._model import Model
from slopejax.files.models.dstability._documents import number, point
from slopejax.files.models.dstability._maps import distinct, pore_pressures
from slopejax.files.models.dstability._stage import Stage, degree_in, law_of
from slopejax.site._lines import spanning


def add_water(model: Model, stage: Stage) -> None:
    """Add the phreatic line as the water table.

    If the stage has reference lines or a mesh from D-Geo Flow, also add their pore pressures at
    points.
    """
    if (table := stage.phreatic) is None:
        if stage.references:
            model.add_unresolved(
                "There are reference lines but no phreatic line; they were left out."
            )
        return
    table = table[table[:, 0].argsort(kind="stable")]
    if len(table) > 1:
        # D-Stability also continues the line level beyond its ends, so this needs no warning.
        left = min(model.span[0], table[0, 0])
        right = max(model.span[1], table[-1, 0])
        table = spanning(tuple(table), left, right)
    else:
        table = float(table[0, 1])
    model.set_water(table, {}, unit_weight=stage.water_weight)
    if stage.flow is not None:
        points = distinct(stage.flow.covering(stage.ground))
        model.tables["water"] |= {"interpolation": "linear", "points": points}
        model.account.say("Water", "the pressures at the nodes of D-Geo Flow's mesh")
    elif stage.references:
        points = pore_pressures(stage, model.layers.base)
        model.tables["water"] |= {"interpolation": "linear", "points": points}
        model.account.say(
            "Water", "the heads between the reference lines are given as pressures at points"
        )


def _check_load(model: Model, stage: Stage, load: Json, what: str, x: list[float]) -> None:
    """Mark a load's spread, and the consolidation under it, as unresolved where they matter.

    In slopejax a load adds to the friction of a drained soil at once, and never to an undrained
    strength. `what` names the load in messages, and `x` has its ends or its single position.
    """
    if number(load["Spread"]) > 0:
        model.add_unresolved(
            f"The {what} spreads at {load['Spread']:g}° with depth; here it does not spread."
        )
    gaining_strength = dict[str, float]()
    still_consolidating = dict[str, float]()
    for layer in stage.layers:
        _, low, _, high = layer.shape.bounds
        if layer.shape.intersects(shapely.box(min(x), low, max(x) + 1e-6, high)):
            degree = degree_in(load, layer)
            name = layer.soil["Name"]
            laws = {side: law_of(layer.soil, side) for side in stage.sides_of(layer)}
            if "Su" in laws.values() and degree > 0:
                gaining_strength[name] = degree
            if "Mohr" in laws.get("Below", "") and degree < 1:
                still_consolidating[name] = degree
    effects = (
        "adds nothing to an undrained strength, which lowers F",
        "raises no pore pressure, which raises F",
    )
    for degrees, effect in zip((gaining_strength, still_consolidating), effects, strict=True):
        if degrees:
            listing = ", ".join(f"{name!r} {degree:.0%}" for name, degree in degrees.items())
            model.add_unresolved(
                f"The consolidation under the {what} ({listing}) was left out. Here it {effect}."
            )


def _is_unconsolidated(load: Json) -> bool:
    """Return whether any layer is less than 100% consolidated under the load."""
    return any(
        number(consolidation["Degree"]) < 100 for consolidation in load["Consolidations"] or ()
    )


def add_loads(model: Model, stage: Stage) -> None:
    """Add the uniform loads, the line loads and the earthquake. Mark other loads as unresolved."""
    loads = stage.parts["loads"]
    for load in (load for load in loads["UniformLoads"] or () if number(load["Magnitude"])):
        x = [number(load["Start"]), number(load["End"])]
        model.add_pressure(x, [number(load["Magnitude"])] * 2, vertical=True)
        _check_load(model, stage, load, f"load from x = {x[0]:g} to {x[1]:g}", x)
    for load in (load for load in loads["LineLoads"] or () if number(load["Magnitude"])):
        location = point(load["Location"])
        angle = number(load["Angle"])
        model.add_line_load(location, number(load["Magnitude"]), angle - 90)
        description = f"line load at x = {location[0]:g}"
        _check_load(model, stage, load, description, location[:1])
        if angle:
            model.add_unresolved(
                f"The {description} is inclined; a positive angle was taken to point toward +x."
            )
    if any(map(_is_unconsolidated, loads["LayerLoads"] or ())):
        model.add_unresolved(
            "Some layers have not consolidated under others. Their excess pore pressure was left out."
        )
    if trees := loads["Trees"]:
        model.add_unresolved(f"The wind on trees ({len(trees)}) was left out.")
    if (earthquake := loads["Earthquake"]) and earthquake["IsEnabled"]:
        vertical = number(earthquake["VerticalFactor"])
        model.set_earthquake(number(earthquake["HorizontalFactor"]), vertical)
        if vertical:
            model.add_unresolved(
                "A positive vertical factor of the earthquake was taken to act downward."
            )
        if number(earthquake["FreeWaterFactor"]) or _is_unconsolidated(earthquake):
            model.add_unresolved(
                "The earthquake's effect on free water and on pore pressure was left out."
            )


def add_reinforcements(model: Model, stage: Stage) -> None:
    """Add the geotextiles as supports, and mark any nails as unresolved."""
    reinforcements = stage.parts["reinforcements"]
    for geotextile in reinforcements["Geotextiles"] or ():
        strength = number(geotextile["TensileStrength"])
        reduction_length = number(geotextile["ReductionArea"])
        table = {"kind": "geosynthetic", "capacity": strength}
        # In D-Stability every slide moves toward +x, so the end with the greater x is the head.
        ends = sorted((point(geotextile[key]) for key in ("Start", "End")), reverse=True)
        model.add_support(
            table | ({"bond": strength / reduction_length} if reduction_length else {}), ends, True
        )
    if nails := reinforcements["Nails"]:
        model.add_unresolved(
            f"The nails ({len(nails)}), which act in shear and bending too, were left out."
        )
