"""Find the role of a drawing's layer, from what the user states or else from the layer's name.

Each role comes with a certainty: `STATED`, `SURE` or `VAGUE`. A lower number is more certain.
"""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from slopejax._errors import InputError, check_choice
from slopejax.files._account import quoted
from slopejax.files._names import folded, qualifiers_needed, terms, words_of

ROLES = ("ground", "base", "water", "soil", "ignore")
STATED = 0
"""The certainty of a role that the user gave, which is the most certain."""
SURE = 1
"""The certainty of a role that is known from the layer's whole name."""
VAGUE = 2
"""The certainty of a role that is guessed from one word of the name, or from none. It is the least."""

_NAMES = {
    "water": terms(
        "water water-table groundwater ground-water phreatic piezo piezometric gwl gwt wt wl gw "
        "hwl lwl mwl swl grundwasser wasserspiegel grondwater freatisch freatische nappe freático"
    ),
    "ground": terms(
        "ground surface terrain profile topo topography egl ogl ngl fgl gl eg ngs ground-level "
        "ground-line ground-surface maaiveld gelände gok terreno tn"
    ),
    "base": terms("base bedrock bottom rockhead rock-head firm-base hard-stratum"),
}
_QUALIFIERS = terms(
    "line lines level surface table profile existing exist ex natural original design proposed "
    "finished final slope section model top of the layer firm rigid high low max min c v xs"
)
"""Words that may stand beside one of `_NAMES` without making its role less certain."""
_SOILS = terms(
    "clay silt sand gravel peat fill made till soil topsoil subsoil loam marl chalk alluvium "
    "colluvium shale mudstone sandstone limestone rock rockfill tailings soft stiff dense loose "
    "weathered crust core stratum course"
)
_DRAUGHTING = terms(
    "grid grids gridline gridlines frame border title titleblock sheet dim dims dimension "
    "dimensions text txt anno annotation annotations label labels leader leaders axis axes tick "
    "ticks scale legend hatch viewport vport defpoints datum note notes symbol symbols logo "
    "centreline centerline borehole boreholes bh cpt slip failure search trial circle circles"
)
_ACTIONS = terms(
    "load loads loading dload dloads udl surcharge traffic nail nails anchor anchors tieback "
    "tiebacks geogrid geogrids geotextile reinforcement"
)


class Suggestion(NamedTuple):
    """A layer's role, which is one of `ROLES`, and how certain that is."""

    role: str
    certainty: int


def names_a_soil(layer: str) -> bool:
    """Return whether the layer's name has a word for a soil or a rock, such as "clay" or "stiff"."""
    return bool(_SOILS.intersection(_words(layer)))


def names_an_action(layer: str) -> bool:
    """Return whether the layer is named as a load or a support, which a drawing cannot give in full."""
    words = _words(layer)
    names_a_line = any(names.intersection(words) for names in _NAMES.values())
    return bool(_ACTIONS.intersection(words)) and not names_a_soil(layer) and not names_a_line


def _words(layer: str) -> list[str]:
    """Return the words of a layer's name, without any digits."""
    return words_of(re.sub(r"\d+", " ", layer))


def _suggestion(layer: str) -> Suggestion:
    """Return the role that a layer's name suggests. A name that suggests nothing is taken as a soil's."""
    words = _words(layer)
    is_soil = names_a_soil(layer)
    if names_an_action(layer) or (_DRAUGHTING.intersection(words) and not is_soil):
        return Suggestion("ignore", SURE)
    for role, names in _NAMES.items():
        if qualifiers_needed(words, names, _QUALIFIERS) is not None:
            return Suggestion(role, SURE)
    for role in ("water", "base", "ground"):
        if _NAMES[role].intersection(words) and (role == "base" or not is_soil):
            return Suggestion(role, VAGUE)
    return Suggestion("soil", VAGUE)


def soil_name(layer: str) -> str:
    """Return the name of the soil whose top is on this layer.

    A line named as one soil's base is the top of the next, so "base of clay" gives "below clay".
    """
    match = re.fullmatch(r"(?:base|bottom|underside)[\s_-]+of[\s_-]+(.+)", layer, re.IGNORECASE)
    return f"below {match[1]}" if match else layer


def option(layer: str, role: str) -> str:
    """Return the command-line option that gives a layer a role, for use in messages."""
    return f'--layer "{layer}={role}"'


class LayerRoles:
    """The roles of layers. Call it with a layer's name to get a `Suggestion`.

    A role that the user gave in `layers` overrides the one that the name suggests.
    """

    def __init__(self, layers: Mapping[str, str] | None) -> None:
        if not isinstance(layers := {} if layers is None else layers, Mapping):
            raise InputError("layers", f'got {layers!r}; it must be like {{"EGL": "ground"}}')
        for name, role in layers.items():
            check_choice(f"layers.{name}", str(role).lower(), ROLES)
        self._stated = {folded(str(name)): (name, role.lower()) for name, role in layers.items()}

    def __call__(self, layer: str) -> Suggestion:
        if folded(layer) in self._stated:
            return Suggestion(self._stated[folded(layer)][1], STATED)
        return _suggestion(layer)

    def is_wanted(self, layer: str) -> bool:
        """Return whether the user has given the layer a role other than "ignore"."""
        role, certainty = self(layer)
        return certainty == STATED and role != "ignore"

    def require_present(self, layers: Iterable[str]) -> None:
        """Raise an `InputError` if the user gave a role to a layer that is not among these."""
        present = {folded(layer): layer for layer in layers}
        for key, (name, _) in self._stated.items():
            if key not in present:
                raise InputError(
                    f"layers.{name}", f"it has no lines; the layers are {quoted(present.values())}"
                )
