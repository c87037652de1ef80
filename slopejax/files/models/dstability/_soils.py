"""D-Stability's soils."""

import math
from collections.abc import Iterator

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._layers import Zone
from slopejax.files.models._model import Model, is_scattered
from slopejax.files.models.dstability._history import History
from slopejax.files.models.dstability._maps import distinct
from slopejax.files.models.dstability._stage import Layer, law_of
from slopejax.files.models.dstability._values import Value, value_of

_LAWS = {
    "MohrCoulombClassic": ("Cohesion", "FrictionAngle"),
    "MohrCoulombAdvanced": ("Cohesion", "FrictionAngle", "Dilatancy"),
    "Su": ("ShearStrengthRatio", "StrengthIncreaseExponent"),
}
_FULL = 0.9999
"""Stands for a full correlation, whose matrix would have no Cholesky factor."""
_NODES = 9
"""Of the quadrature that gives the moments of a strength with dilatancy."""


def _parameters(soil: Json, law: str, kind: str) -> tuple[list[Value], bool]:
    """And whether the first two are correlated."""
    own = soil[f"{law}ShearStrengthModel"]
    values = [value_of(own, key, kind, soil["IsProbabilistic"]) for key in _LAWS[law]]
    is_correlated = any(flag for key, flag in own.items() if key.endswith("Correlated"))
    return values, is_correlated and bool(values[0].sd and values[1].sd)


def _without_dilatancy(cohesion: Value, friction: Value, dilatancy: Value) -> tuple[Value, Value]:
    """The c and phi of the same strength (Davis 1968). Their moments are those of the transformed laws."""
    z, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights = np.einsum("i,j,k", *[weights / weights.sum()] * 3)
    c, phi, psi = np.meshgrid(
        *(v.quantile(z) for v in (cohesion, friction, dilatancy)), indexing="ij"
    )
    phi, psi = np.radians(phi), np.radians(np.minimum(psi, phi))
    factor = np.cos(psi) * np.cos(phi) / (1 - np.sin(psi) * np.sin(phi))

    def moments(values: Array) -> Value:
        mean = float((weights * values).sum())
        return Value(round(mean, 6), round(math.sqrt((weights * (values - mean) ** 2).sum()), 6))

    return moments(c * factor), moments(np.degrees(np.arctan(np.tan(phi) * factor)))


def _law(model: Model, soil: Json, law: str, kind: str, state: Json) -> tuple[Json, list[str]]:
    """Its keys, and those of any two that are fully correlated."""
    if law not in _LAWS:
        model.lacks(f"{soil['Name']!r} has the strength model {law}, which was left out.")
        return {}, []
    (first, second, *dilatancy), is_correlated = _parameters(soil, law, kind)
    if law == "Su":
        keys = {"shansep": {"ratio": first.table(), "exponent": second.table(), **state}}
        return keys, ["shansep.ratio", "shansep.exponent"] * is_correlated
    if dilatancy and dilatancy[0] != second:
        first, second = _without_dilatancy(first, second, *dilatancy)
        model.account.say("Dilatancy", f"it lowers c and φ of {soil['Name']!r} (Davis 1968)")
    keys = {"cohesion": first.table(), "friction_angle": second.table()}
    return keys, list(keys) * is_correlated


def _unused_statistics(soil: Json, laws: list[str]) -> Iterator[str]:
    for law in (law for law in laws if law in _LAWS):
        for key, value in zip(_LAWS[law], _parameters(soil, law, "Probabilistic")[0], strict=True):
            if value.sd:
                yield f"{key} of {soil['Name']!r}, mean {value.mean:g}, sd {value.sd:g}"


def _table(model: Model, soil: Json, sides: list[str], kind: str, state: Json) -> Json:
    weights = [soil[f"VolumetricWeight{side}PhreaticLevel"] for side in sides]
    table: Json = {"name": soil["Name"] or soil["Code"], "unit_weight": weights[-1]}
    if weights[0] > weights[-1]:
        table["saturated_unit_weight"] = weights[0]
    elif weights[0] < weights[-1]:
        model.lacks(f"{soil['Name']!r} is lighter below the water. Its weight above it was taken.")
    laws = list(dict.fromkeys(law_of(soil, s) for s in sides))
    found = [own for law in laws if (own := _law(model, soil, law, kind, state))[0]]
    pairs = []
    for prefix, (keys, pair) in zip(("", "above_water."), found, strict=False):
        table |= {"above_water": keys} if prefix else keys
        pairs += [{"between": [prefix + key for key in pair], "rho": _FULL}] * bool(pair)
    for text in _unused_statistics(soil, laws) if kind != "Probabilistic" else ():
        model.account.say("Statistics, not used by this calculation", text)
    return table | ({"correlation": pairs} if pairs else {})


def add_soils(model: Model, history: History) -> None:
    """Layers of one soil share a table, and so their random variables, if they share a POP too."""
    stage = history.stages[-1]
    zones = []
    groups: dict[tuple[str, str], tuple[Json, list[Layer], list[Array]]] = {}
    for layer in stage.layers:
        laws = [law_of(layer.soil, s) for s in stage.sides_of(layer)]
        state, past = history.keys_for(layer) if "Su" in laws else ({}, None)
        key = layer.soil["Id"], repr((state, past is None))
        _, layers, maps = groups.setdefault(key, (state, [], []))
        layers.append(layer)
        maps += [] if past is None else [past]
        zones.append(Zone(key, layer.shape))
    model.lay(zones)
    for key, (state, layers, maps) in groups.items():
        sides = sorted({side for layer in layers for side in stage.sides_of(layer)}, reverse=True)
        table = model.soils[key] = _table(model, layers[0].soil, sides, history.kind, state)
        if maps:
            table["past_stress"] = distinct(np.vstack(maps))
            text = f"past_stress holds what states and earlier stages left in {table['name']!r}"
            model.account.say("Yield stress", text)
        if is_scattered(state):
            text = f"the POP of {table['name']!r} is one variable, with its average moments there"
            model.account.say("Yield stress", text)
