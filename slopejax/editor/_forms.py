"""Describe the page's forms, from the problem file's schema. A new key needs no work here.

The description is a tree of nodes. Each has a "kind", and the page has one widget for each kind:

    number, text, flag, choice, any     one value
    values                              a short list of such values, or one alone if it is "single"
    rows                                a table of numbers, such as points
    table, property                     named "fields". A property may also be a plain number
    list, map                           any number of one "item", by place or by name
    either                              one of several "options", told apart by the shape of the value
    word                                an option that is one particular "word", such as "table"
"""

import functools
import inspect
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from slopejax._result import Json
from slopejax.files.problem._choices import (
    RELIABILITY_METHODS,
    SEARCHES,
    STABILITY_METHODS,
    chosen,
    keys_of,
)
from slopejax.files.problem._class_tables import descriptions_of
from slopejax.files.problem._schema import problem_schema
from slopejax.report._words import capitalised, unit_of_key, words_for
from slopejax.site._units import UNITS, Units

_SCALARS = {"number": "number", "integer": "number", "string": "text", "boolean": "flag"}
_COLUMNS = {
    "record": ["time", "acceleration"],
    "past_stress": ["x", "y", "σ′v"],
    "water.points": ["x", "y", "pore pressure"],
    "measurement.points": ["x", "y", "value"],
    "shear_table.points": ["σ′n", "τ"],
    "undrained_table.points": ["σ′v", "su"],
    "rise_share": ["x", "share"],
    "head": ["x", "head"],
    "boundaries.head": ["hour", "head"],
    "rain": ["hour", "intensity"],
    "head_below": ["x", "head"],
    "lines": ["x of the head", "y of the head", "x of the tip", "y of the tip"],
}
"""The headings of the tables of numbers that are not points, by the last one or two names of their key."""
_LABELS = {
    "autocorrelation_distance": "or autocorrelation distances",
    "scale_of_fluctuation": "scales of fluctuation: across, down, along",
    "spatial": "varies from place to place",
    "record": "record",
    "past_stress": "past stress",
    "water.points": "pore pressures at points",
    "measurement.points": "readings",
    "bond_by_soil": "bond in each soil",
    "factors": "partial factors",
    "set": "new values",
    "remove": "keys to remove",
    "boundaries": "seepage boundaries",
    "reference_lines": "reference lines",
    "piezometric_lines": "piezometric lines, by soil",
    "loads": "loads",
    "stage": "earlier stage",
    "uplift": "loss of strength by uplift",
    "shear_table.points": "points",
    "undrained_table.points": "points",
}
"""A form has these words for a key, where those of a report would not do."""
_USUAL = {
    "soil": "name unit_weight cohesion friction_angle top spatial",
    "water": "table rise boundaries",
    "reference_lines": "along head rise_share",
    "stage": "name rise water",
    "load": "x pressure action",
    "loads": "x pressure",
    "line_load": "x force angle action",
    "seismic": "kh kv",
    "support": "kind lines row spacing capacity plate bond",
    "stability": "method search entry exit bar_level minimum_depth model_factor",
    "reliability": "method samples target_beta",
    "measurement": "property sd points file",
    "fragility": "vary levels service_life",
    "hazard": "levels return_periods",
    "spatial": "model scale_of_fluctuation",
    "design_code": "name",
    "resolution": "",
    "geometry": "ground base",
    "transient": "times rain initial_rain",
}
"""The keys of a long table that are offered at first. Any other is offered under "More", until it has a
value."""
_OTHER_STRENGTHS = "shansep power_curve hoek_brown shear_table undrained_table impenetrable"
_IN_PLACE_OF = {
    "cohesion": _OTHER_STRENGTHS,
    "friction_angle": f"{_OTHER_STRENGTHS} tan_friction_angle",
    "top": "polygon",
    "ground": "infinite",
    "base": "infinite",
    "lines": "row",
    "row": "lines",
    **dict.fromkeys(
        ("search", "entry", "exit", "bar_level", "minimum_depth"), "circle polyline arcs_and_bar"
    ),
    "scale_of_fluctuation": "autocorrelation_distance",
    "table": "boundaries",
    "rise": "boundaries points water",
    "water": "rise",
    "points": "file",
    "file": "points",
}
"""A usual key is not offered at first if its table has any of these others."""
_DEFAULTS = {
    "stability.method": "bishop, upper-bound for a footing, or infinite-slope",
    "stability.search": "circular, or arcs-and-bar for uplift-van",
}
"""The defaults that the schema cannot state, since they depend on other keys."""
_METHODS = {
    "stability": {"method": STABILITY_METHODS, "search": SEARCHES},
    "reliability": {"method": RELIABILITY_METHODS},
}
"""The keys that choose a method, whose options are further keys of the same table."""


def _by_last_names(table: Mapping[str, Any], key: str) -> Any:
    names = [name for name in key.split(".") if not name.isdecimal()]
    return table.get(".".join(names[-2:])) or table.get("".join(names[-1:]))


class _Describer:
    """Turns the parts of the schema into nodes, in one system of units."""

    def __init__(self, units: Units) -> None:
        self.schema = problem_schema()
        self.units = units

    def _options(self, part: Json) -> list[Json]:
        """Return the forms that a part of the schema allows, apart from null."""
        if "$ref" in part:
            name = part["$ref"].rpartition("/")[2]
            return [self.schema["$defs"][name] | {"is_property": name.endswith("PropertyTable")}]
        if members := part.get("anyOf") or part.get("oneOf"):
            examples = {"examples": part["examples"]} if "examples" in part else {}
            return [examples | option for member in members for option in self._options(member)]
        return [] if part.get("type") == "null" else [part]

    def node(self, part: Json, key: str) -> Json:
        """Return the node for a key, which has 0 for its place in any list."""
        nodes = [self._of_one_form(option, key) for option in self._options(part)]
        by_kind = {node["kind"]: node for node in nodes}
        if "property" in by_kind:
            by_kind.pop("number", None)
        elif (values := by_kind.get("values")) and by_kind.pop(values["item"]["kind"], None):
            values["single"] = True
        options = sorted(
            by_kind.values(), key=lambda node: node["kind"] in ("values", "rows", "table")
        )
        node = options[0] if len(options) == 1 else {"kind": "either", "options": options}
        words = _by_last_names(_LABELS, key) or words_for(
            key, after=key.replace(".0", "").count(".")
        )
        has_unit = node["kind"] not in ("table", "list", "text", "choice", "flag")
        facts = {
            "label": capitalised(words),
            "unit": unit_of_key(key, self.units) if has_unit else "",
            "help": part.get("description"),
            "default": _DEFAULTS.get(key, part.get("default")),
        }
        return node | {name: fact for name, fact in facts.items() if fact not in (None, "")}

    def _of_one_form(self, part: Json, key: str) -> Json:
        kind = part.get("type")
        if "properties" in part:
            return self._table(part, key)
        if kind is None and "const" in part:
            return {"kind": "word", "word": part["const"]}
        if kind == "object":
            item = part.get("additionalProperties")
            return {
                "kind": "map",
                "item": self.node(item if isinstance(item, dict) else {}, f"{key}.name"),
            }
        if kind == "array":
            return self._array(part, key)
        if "examples" in part:
            return {"kind": "choice", "choices": part["examples"]}
        return {"kind": "text" if isinstance(kind, list) else _SCALARS.get(kind or "", "any")}

    def _array(self, part: Json, key: str) -> Json:
        (item,) = self._options(part.get("items") or part.get("prefixItems", [{}])[0])
        if "properties" in item:
            return {"kind": "list", "item": self._table(item, f"{key}.0")}
        if item.get("type") == "array":
            columns = _by_last_names(_COLUMNS, key) or ["x", "y"]
            return {
                "kind": "rows",
                "columns": columns,
                "paired": item["items"].get("type") == "array",
            }
        return {
            "kind": "values",
            "item": self._of_one_form(item, key),
            "count": part.get("maxItems"),
        }

    def _table(self, part: Json, key: str) -> Json:
        # The gradient of a property is a property, but has no gradient itself.
        names = [
            name for name in part["properties"] if not (name == "gradient" and key.endswith(name))
        ]
        fields = {
            name: self.node(part["properties"][name], f"{key}.{name}".strip(".")) for name in names
        }
        for name, choices in _METHODS.get(key, {}).items():
            self._add_options(fields, key, name, choices)
        if part.get("is_property"):
            return {"kind": "property", "fields": fields}
        usual = _by_last_names(_USUAL, key)
        if key == "resolution" or usual is not None:
            order = (usual or "").split()
            fields = {name: fields[name] for name in dict.fromkeys([*order, *fields])}
        else:
            order = list(fields)
            fields = {
                name: fields[name] for name in dict.fromkeys([*part.get("required", ()), *fields])
            }
        for name in order:
            fields[name] |= {"usual": True, "unless": _IN_PLACE_OF.get(name, "").split()}
        return {"kind": "table", "fields": fields}

    def _add_options(
        self, fields: Json, key: str, chooser: str, choices: Mapping[str, str]
    ) -> None:
        """Give each option of some methods its type, and its default for each method that takes it."""
        for choice in choices:
            method = chosen("", choice, choices)
            for name, option in keys_of(method).items():
                if "defaults" not in fields[name]:
                    part = TypeAdapter(option.annotation).json_schema()
                    part["description"] = descriptions_of(method).get(name)
                    fields[name] = self.node(part, f"{key}.{name}") | {"defaults": {}}
                default = None if option.default is inspect.Parameter.empty else option.default
                fields[name]["defaults"][f"{chooser}={choice}"] = default


@functools.cache
def forms(units: str) -> Json:
    """Return the node of a whole problem, with its units in the system of this name."""
    describer = _Describer(UNITS.get(units, UNITS["si"]))
    return describer._table(describer.schema, "") | {
        "length": describer.units.length,
        "stress": describer.units.stress,
    }
