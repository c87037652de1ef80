"""Convert D-Stability's soils into `[[soil]]` tables.

Throughout, `kind` is D-Stability's type of calculation, which decides the values that are used.
"""

import math
from collections.abc import Iterator

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._layers import Zone
from slopejax.files.models._model import Model, has_scatter
from slopejax.files.models.dstability._history import History
from slopejax.files.models.dstability._maps import distinct
from slopejax.files.models.dstability._stage import Layer, law_of
from slopejax.files.models.dstability._values import Value, value_of

_LAWS = {
    "MohrCoulombClassic": ("Cohesion", "FrictionAngle"),
    "MohrCoulombAdvanced": ("Cohesion", "FrictionAngle", "Dilatancy"),
    "Su": ("ShearStrengthRatio", "StrengthIncreaseExponent"),
}
"""The names of the parameters of each strength model that can be converted."""
_FULL_CORRELATION = 0.9999
"""The coefficient that stands for a full correlation. With 1, the matrix has no Cholesky factor."""
_NODES = 9
"""The number of Gauss-Hermite nodes for each variable, in the moments of a strength with dilatancy."""


def _parameters(soil: Json, law: str, kind: str) -> tuple[list[Value], bool]:
    """Return the parameters of a soil's strength model, and whether the first two are correlated."""
    strength_model = soil[f"{law}ShearStrengthModel"]
    values = [value_of(strength_model, key, kind, soil["IsProbabilistic"]) for key in _LAWS[law]]
    is_correlated = any(flag for key, flag in strength_model.items() if key.endswith("Correlated"))
    return values, is_correlated and bool(values[0].sd and values[1].sd)


def _without_dilatancy(cohesion: Value, friction: Value, dilatancy: Value) -> tuple[Value, Value]:
    """Return the c and φ that give the same strength with no dilatancy angle (Davis 1968).

    Both c and tan φ are multiplied by cos ψ cos φ / (1 - sin ψ sin φ), where ψ is at most φ. The
    means and standard deviations are those of the transformed variables, found by quadrature.
    """
    z, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights = np.einsum("i,j,k", *[weights / weights.sum()] * 3)
    c, phi, psi = np.meshgrid(
        *(value.quantile(z) for value in (cohesion, friction, dilatancy)), indexing="ij"
    )
    psi = np.radians(np.minimum(psi, phi))
    phi = np.radians(phi)
    factor = np.cos(psi) * np.cos(phi) / (1 - np.sin(psi) * np.sin(phi))

    def moments(values: Array) -> Value:
        mean = float((weights * values).sum())
        return Value(round(mean, 6), round(math.sqrt((weights * (values - mean) ** 2).sum()), 6))

    return moments(c * factor), moments(np.degrees(np.arctan(np.tan(phi) * factor)))


def _law(model: Model, soil: Json, law: str, kind: str, state: Json) -> tuple[Json, list[str]]:
    """Return the problem file's keys for a strength model, and the names of any fully correlated pair.

    `state` has the keys that give the overconsolidation of a SHANSEP ("Su") strength.
    """
    if law not in _LAWS:
        model.add_unresolved(f"{soil['Name']!r} has the strength model {law}, which was left out.")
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
    """Yield a description of each parameter that a probabilistic calculation would take as random."""
    for law in (law for law in laws if law in _LAWS):
        for key, value in zip(_LAWS[law], _parameters(soil, law, "Probabilistic")[0], strict=True):
            if value.sd:
                yield f"{key} of {soil['Name']!r}, mean {value.mean:g}, sd {value.sd:g}"


def _soil_table(model: Model, soil: Json, sides: list[str], kind: str, state: Json) -> Json:
    """Return a soil's table, without its place in the section.

    `sides` names the sides of the phreatic line on which the soil lies, with "Below" first. If its
    strength model differs between them, the upper one goes under `above_water`.
    """
    weights = [soil[f"VolumetricWeight{side}PhreaticLevel"] for side in sides]
    table: Json = {"name": soil["Name"] or soil["Code"], "unit_weight": weights[-1]}
    if weights[0] > weights[-1]:
        table["saturated_unit_weight"] = weights[0]
    elif weights[0] < weights[-1]:
        model.add_unresolved(
            f"{soil['Name']!r} is lighter below the water. Its weight above it was taken."
        )
    laws = list(dict.fromkeys(law_of(soil, side) for side in sides))
    strengths = [strength for law in laws if (strength := _law(model, soil, law, kind, state))[0]]
    pairs = []
    for prefix, (keys, pair) in zip(("", "above_water."), strengths, strict=False):
        table |= {"above_water": keys} if prefix else keys
        pairs += [{"between": [prefix + key for key in pair], "rho": _FULL_CORRELATION}] * bool(
            pair
        )
    for text in _unused_statistics(soil, laws) if kind != "Probabilistic" else ():
        model.account.say("Statistics, not used by this calculation", text)
    return table | ({"correlation": pairs} if pairs else {})


def add_soils(model: Model, history: History) -> None:
    """Set the geometry and the soils from the last stage.

    Layers of one soil share a table, and so share their random variables, if they also have the
    same overconsolidation.
    """
    stage = history.stages[-1]
    zones = []
    groups: dict[tuple[str, str], tuple[Json, list[Layer], list[Array]]] = {}
    for layer in stage.layers:
        laws = [law_of(layer.soil, side) for side in stage.sides_of(layer)]
        state, past_stress = history.overconsolidation(layer) if "Su" in laws else ({}, None)
        key = layer.soil["Id"], repr((state, past_stress is None))
        _, layers, stress_maps = groups.setdefault(key, (state, [], []))
        layers.append(layer)
        stress_maps += [] if past_stress is None else [past_stress]
        zones.append(Zone(key, layer.shape))
    model.set_geometry(zones)
    for key, (state, layers, stress_maps) in groups.items():
        sides = sorted({side for layer in layers for side in stage.sides_of(layer)}, reverse=True)
        table = model.soils[key] = _soil_table(model, layers[0].soil, sides, history.kind, state)
        if stress_maps:
            table["past_stress"] = distinct(np.vstack(stress_maps))
            text = f"past_stress holds what states and earlier stages left in {table['name']!r}"
            model.account.say("Yield stress", text)
        if has_scatter(state):
            text = f"the POP of {table['name']!r} is one variable, with its average moments there"
            model.account.say("Yield stress", text)
