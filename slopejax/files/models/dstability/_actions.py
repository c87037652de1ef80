"""D-Stability's water, loads and reinforcements."""

import shapely

from slopejax._result import Json
from slopejax.files.models._model import Model
from slopejax.files.models.dstability._documents import number, point
from slopejax.files.models.dstability._maps import distinct, pore_pressures
from slopejax.files.models.dstability._stage import Stage, degree_in, law_of
from slopejax.site._lines import spanning


def add_water(model: Model, stage: Stage) -> None:
    if (table := stage.phreatic) is None:
        if stage.references:
            model.lacks("There are reference lines but no phreatic line; they were left out.")
        return
    table = table[table[:, 0].argsort(kind="stable")]
    if len(table) > 1:
        # D-Stability continues it level too, so that needs no warning.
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
    """Here a load adds to the friction of a drained soil at once, and never to an undrained strength."""
    if number(load["Spread"]) > 0:
        model.lacks(
            f"The {what} spreads at {load['Spread']:g}° with depth; here it does not spread."
        )
    gaining = dict[str, float]()
    lagging = dict[str, float]()
    for layer in stage.layers:
        _, low, _, high = layer.shape.bounds
        if layer.shape.intersects(shapely.box(min(x), low, max(x) + 1e-6, high)):
            degree = degree_in(load, layer)
            name = layer.soil["Name"]
            laws = {side: law_of(layer.soil, side) for side in stage.sides_of(layer)}
            if "Su" in laws.values() and degree > 0:
                gaining[name] = degree
            if "Mohr" in laws.get("Below", "") and degree < 1:
                lagging[name] = degree
    effects = (
        "adds nothing to an undrained strength, which lowers F",
        "raises no pore pressure, which raises F",
    )
    for degrees, effect in zip((gaining, lagging), effects, strict=True):
        if degrees:
            given = ", ".join(f"{name!r} {degree:.0%}" for name, degree in degrees.items())
            model.lacks(
                f"The consolidation under the {what} ({given}) was left out. Here it {effect}."
            )


def _is_unconsolidated(load: Json) -> bool:
    return any(number(each["Degree"]) < 100 for each in load["Consolidations"] or ())


def add_loads(model: Model, stage: Stage) -> None:
    loads = stage.parts["loads"]
    for load in (each for each in loads["UniformLoads"] or () if number(each["Magnitude"])):
        x = [number(load["Start"]), number(load["End"])]
        model.add_pressure(x, [number(load["Magnitude"])] * 2, vertical=True)
        _check_load(model, stage, load, f"load from x = {x[0]:g} to {x[1]:g}", x)
    for load in (each for each in loads["LineLoads"] or () if number(each["Magnitude"])):
        place = point(load["Location"])
        angle = number(load["Angle"])
        model.add_line_load(place, number(load["Magnitude"]), angle - 90)
        _check_load(model, stage, load, what := f"line load at x = {place[0]:g}", place[:1])
        if angle:
            model.lacks(f"The {what} is inclined; a positive angle was taken to point toward +x.")
    if any(map(_is_unconsolidated, loads["LayerLoads"] or ())):
        model.lacks(
            "Some layers have not consolidated under others. Their excess pore pressure was left out."
        )
    if trees := loads["Trees"]:
        model.lacks(f"The wind on trees ({len(trees)}) was left out.")
    if (quake := loads["Earthquake"]) and quake["IsEnabled"]:
        vertical = number(quake["VerticalFactor"])
        model.set_earthquake(number(quake["HorizontalFactor"]), vertical)
        if vertical:
            model.lacks("A positive vertical factor of the earthquake was taken to act downward.")
        if number(quake["FreeWaterFactor"]) or _is_unconsolidated(quake):
            model.lacks("The earthquake's effect on free water and on pore pressure was left out.")


def add_reinforcements(model: Model, stage: Stage) -> None:
    own = stage.parts["reinforcements"]
    for sheet in own["Geotextiles"] or ():
        strength = number(sheet["TensileStrength"])
        reach = number(sheet["ReductionArea"])
        table = {"kind": "geosynthetic", "capacity": strength}
        # Every slide moves toward +x, so that end is the head.
        ends = sorted((point(sheet[key]) for key in ("Start", "End")), reverse=True)
        model.add_support(table | ({"bond": strength / reach} if reach else {}), ends, True)
    if nails := own["Nails"]:
        model.lacks(f"The nails ({len(nails)}), which act in shear and bending too, were left out.")
