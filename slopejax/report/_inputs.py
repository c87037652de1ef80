"""Make the report's tables of inputs, in words and with units.

A table of the problem file becomes a row for each key, and a list of tables has a column for each entry.
The scatter of the random values is gathered in one table, and long lists of points go to an appendix.
"""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from slopejax._result import Json
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, Gumbel, Uniform, is_random
from slopejax.files.problem._choices import keys_of
from slopejax.report._calculation import Calculation, level_of
from slopejax.report._document import Block, Cell, Table, Text
from slopejax.report._values import values_of_slope, values_used
from slopejax.report._words import (
    capitalised,
    number,
    owner_of,
    parts_of,
    quantity_of,
    unit_of_key,
    with_unit,
    words_for,
)
from slopejax.runs._analysis import Analysis
from slopejax.site._slope import units_of
from slopejax.site._soil import distributions_of
from slopejax.studies.design._design import DesignResult

_ORDER = (
    *(
        "geometry",
        "soil",
        "water",
        "transient",
        "uplift",
        "load",
        "line_load",
        "seismic",
        "tension_crack",
    ),
    *("footing", "support", "stage", "measurement", "correlation", "stability", "reliability"),
    "resolution",
)
"""The tables come in this order, and any other follows them."""
_TITLES = {
    "soil": "Soils",
    "transient": "Rain and transient flow",
    "load": "Loads",
    "line_load": "Line loads",
    "support": "Supports",
    "measurement": "Measurements",
    "water.boundaries": "Seepage boundaries",
    "water.reference_lines": "Reference lines",
    "stage": "Earlier stages",
    "stage.loads": "Loads",
    "stage.water.boundaries": "Seepage boundaries",
    "stage.water.reference_lines": "Reference lines",
    "correlation": "Correlations between soils",
    "stability": "Stability analysis",
    "reliability": "Reliability analysis",
    "survived": "Past states that it survived",
    "failed": "Past states in which it failed",
    "scenario": "Scenarios",
    "fragility": "Fragility curve",
    "fragility.state": "States at known levels",
    "design_code": "Design code",
    "hazard": "Hazard: a year's highest level",
}
_NOTES = {
    "soil": "The first soil fills the section. Each later one replaces what lies below its top or "
    "inside its outline.",
    "load": "A pressure is normal to the ground. Two pressures are those at its two ends.",
    "support": "The heads of any row are evenly spaced, and its elements run into the ground.",
    "water.reference_lines": "A head that is “table” is that of the water table. A list of shares has "
    "x and the share.",
    "stage": "The earliest stage comes first. A stage is the slope without its loads, and with these "
    "changes.",
    "fragility.state": "Between these levels, the new values are interpolated linearly.",
    "survived": "A past state is the problem with these changes.",
    "failed": "A past state is the problem with these changes.",
    "scenario": "A scenario is the problem with these changes.",
}
_MOST_COLUMNS = 5
_ROOM = 50
"""A table is split if it has more entries than that, or if their names need more characters than this."""
_MOST_IN_PLACE = 30
"""A list of more rows than this goes to the appendix."""
_MOST_ROWS = 4000
"""A list of more rows than this would fill over five pages, so it is left to `result.json`."""
_PAIRS = ("centre", "first", "last")
"""These keys hold one point."""


def _is_list_of(value: Any, kind: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], kind)


def _without_places(key: str) -> str:
    """Return the name of a table without its places in lists, such as "stage.loads"."""
    return re.sub(r"\.\d+(?=\.)", "", key)


def _flattened(values: Json, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of each entry. The changes that a state makes stay whole."""
    for name, value in values.items():
        if isinstance(value, dict) and not prefix.endswith(".set"):
            yield from _flattened(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def text_of(value: Any, key: str = "") -> str:
    """Return a plain value as text. A point is in brackets, and a distribution is given by its mean."""
    match value:
        case bool():
            return "yes" if value else "no"
        case int():
            return str(value)
        case float():
            return number(value)
        case Distribution():
            return number(value.mean)
        case dict():
            return (
                "{" + ", ".join(f"{name} = {text_of(item)}" for name, item in value.items()) + "}"
            )
        case [[[_, *_], *_], *_]:
            return "; ".join(" to ".join(text_of([point]) for point in line) for line in value)
        case [[_, *_], *_]:
            # A space that does not break keeps each point on one line.
            return " ".join("(" + ",\u00a0".join(map(text_of, row)) + ")" for row in value)
        case [*items]:
            return text_of([items]) if key.endswith(_PAIRS) else ", ".join(map(text_of, items))
    return str(value)


class Inputs:
    """The tables of a calculation's inputs.

    Attributes:
        blocks: The tables, in order.
        appendix: The lists of points that are too long to stand among them.
    """

    def __init__(self, calculation: Calculation) -> None:
        self.blocks: list[Block] = []
        self.appendix: list[Block] = []
        if calculation.slope is None:
            return
        self._calculation = calculation
        self._slope = calculation.slope
        self._units = units_of(calculation.slope)
        self._random_rows: list[list[Cell | str]] = []
        self._values = values_used(calculation)
        self._before_design = self._values_before_design()
        self.blocks.append(Text(list(self._introduction())))
        for name in dict.fromkeys([*_ORDER, *self._values]):
            if name in self._values:
                self._add(name, self._values[name])
        if self._random_rows:
            self._add_random_values()

    @property
    def _is_of_first_scenario(self) -> bool:
        """Whether a design was made on the first scenario, as it is if only the scenarios are random."""
        result = self._calculation.result
        has_scenarios = isinstance(result, Analysis) and bool(self._calculation.variants)
        return has_scenarios and not cast(Analysis, result).problem.slope.is_random

    def _values_before_design(self) -> Json:
        """Return the values that a design changed, as the problem file has them, by their dotted keys."""
        result = self._calculation.result
        if self._calculation.design is None or not isinstance(result, Analysis):
            return {}
        start = self._calculation.variants[0] if self._is_of_first_scenario else result.problem
        before = dict(_all_entries(values_of_slope(start.slope)))
        after = dict(_all_entries(values_of_slope(self._slope)))
        return {
            key: value for key, value in before.items() if text_of(value) != text_of(after.get(key))
        }

    def _introduction(self) -> Iterator[str]:
        calculation = self._calculation
        problem = calculation.problem
        text = "These are the values that were used."
        if problem is not None:
            text += " Those in italics are defaults, which the problem file leaves out."
        yield f"{text} The last column has the keys of a problem file with units = “{self._slope.units}”."
        if calculation.design is not None:
            scenario = ", with the changes of the first scenario" * self._is_of_first_scenario
            text = f"They are those of the final design{scenario}."
            if self._before_design:
                text += (
                    " The problem file, and its copy in result.json, still hold the values that the "
                    "design started from."
                )
            if problem is not None and problem._decision.features():
                text += (
                    " Scenarios and past states are listed as they were given. The design changed each "
                    "scenario in the same ratio, and left the past states as they were."
                )
            yield text

    def _is_default(self, key: str) -> bool:
        """Return whether a key has its value because the problem file leaves it out."""
        if (problem := self._calculation.problem) is None or ".set." in key:
            return False
        table, _, option = key.partition(".")
        if table == "reliability" and option in problem._options:
            parameter = keys_of(problem._estimator.function)[option]
            if problem._options[option] != parameter.default:
                return False
        data: Any = problem._data
        for name in parts_of(key):
            if isinstance(data, list):
                data = {str(k): entry for k, entry in enumerate(data)}
            if not isinstance(data, dict) or name not in data:
                # A hazard and the scales of a field are shown in one form, whichever they were given in.
                return table != "hazard" and name != "scale_of_fluctuation"
            data = data[name]
        return False

    def _remark(self, key: str, value: Any) -> str:
        remarks = []
        if isinstance(value, Distribution) and is_random(value):
            remarks.append("random")
        if isinstance(value, Distribution) and value.gradient:
            remarks.append("with a trend")
        if key in self._before_design:
            before = self._before_design[key]
            start = "" if _is_list_of(before, list) else f", from {text_of(before, key)}"
            remarks.append(f"designed{start}")
        if any(
            f"{key}.".startswith(f"{varied}.") or varied.startswith(f"{key}.")
            for varied in self._calculation.varied
        ):
            remarks.append("varied; see the results")
        return ", ".join(remarks)

    def _cell(self, key: str, value: Any, label: str) -> Cell:
        """Return the cell of a value. The points of a long list go to the appendix, under the `label`."""
        remark = self._remark(key, value)
        if not _is_list_of(value, list) or len(value) <= _MOST_IN_PLACE:
            return Cell(text_of(value, key), key, self._is_default(key), remark)
        if len(value) > _MOST_ROWS:
            text = f"{len(value):,} rows, which result.json lists under its input"
            return Cell(text, remark=remark)
        rows = [[Cell(text_of(value), key)]]
        self.appendix.append(Table(f"{label}, {key}", [], rows, style="points"))
        return Cell(f"{len(value):,} rows, listed in the appendix", remark=remark)

    def _words(self, key: str, after: int) -> tuple[str, str]:
        """Return the words for a key, without its first names, and its unit."""
        _, is_change, changed = key.partition(".set.")
        if is_change:
            words = f"new {quantity_of(changed, self._slope)}"
            return words, unit_of_key(changed, self._units)
        problem = self._calculation.problem
        is_a_level = key.endswith((".level", ".levels")) and not key.startswith("stability.")
        if is_a_level and problem is not None:
            return words_for(key, after), level_of(problem)[1]
        return words_for(key, after), unit_of_key(key, self._units)

    def _entries(self, entry: Json, prefix: str) -> Iterator[tuple[str, Any]]:
        """Yield each key within one table of the file with its value, and note the random ones."""
        for key, value in _flattened(entry, prefix):
            if isinstance(value, Distribution):
                self._note_distribution(key, quantity_of(key, self._slope), value)
            parts = {key: value}
            if isinstance(value, CorrelationModel):
                parts = dict(_flattened(self._correlation(key, value), key))
            yield from ((name.removeprefix(f"{prefix}."), part) for name, part in parts.items())

    def _correlation(self, key: str, model: CorrelationModel) -> Json:
        """Return the keys of a correlation model, with its distances if the file gives those."""
        scales = np.asarray(model.scale_of_fluctuation).tolist()
        scales += [] if model.scale_along_slope is None else [model.scale_along_slope]
        values = {"model": model.name, "scale_of_fluctuation": scales}
        if self._calculation.problem and not self._is_default(f"{key}.autocorrelation_distance"):
            distances = [scale / model.scale_per_distance for scale in scales]
            values["autocorrelation_distance"] = distances
        return values | {"dip": float(model.dip)}

    def _add(self, name: str, value: Json | list[Json]) -> None:
        """Add the table of the file that has this dotted name, and then any lists of tables in it."""
        if isinstance(value, list):
            entries = {f"{name}.{k}": entry for k, entry in enumerate(value)}
        else:
            entries = {name: value}
        columns = {prefix: dict(self._entries(entry, prefix)) for prefix, entry in entries.items()}
        inner_tables = {
            f"{prefix}.{key}": column.pop(key)
            for prefix, column in columns.items()
            for key in list(column)
            if _is_list_of(column[key], dict) and not key.startswith("set.")
        }
        table = _without_places(name)
        title = _TITLES.get(table) or capitalised(words_for(name))
        if table != name:
            title += f" of {owner_of(name, self._slope)}"
        key_heading = f"[[{table}]]" if isinstance(value, list) else f"[{table}]"
        note = _NOTES.get(name, "")
        if name == "soil" and len(columns) == 1:
            note = ""
        if name == "reliability" and isinstance(self._calculation.design, DesignResult):
            note = "These are the options of the design's check, which replace those of the file."
        prefixes = list(columns)
        words = " ".join(map(self._heading, prefixes)).split()
        most = np.clip(_ROOM // (max(map(len, words), default=0) + 1), 2, _MOST_COLUMNS)
        size = math.ceil(len(prefixes) / math.ceil(len(prefixes) / most))
        for start in range(0, len(prefixes), size):
            part = {prefix: columns[prefix] for prefix in prefixes[start : start + size]}
            owners = list(map(self._heading, part))
            owners = owners if name == "soil" else list(map(capitalised, owners))
            rows = list(self._rows(part, table))
            is_last = start + size >= len(prefixes)
            headings = [title, *owners, key_heading]
            self.blocks.append(Table("", headings, rows, note if is_last else "", "inputs"))
        for key, tables in inner_tables.items():
            self._add(key, tables)

    def _heading(self, prefix: str) -> str:
        """Return the name of an entry of a list. That of a stage's load leaves out the stage."""
        return owner_of(re.sub(r"^stage\.\d+\.", "", prefix), self._slope)

    def _rows(self, columns: dict[str, Json], table: str) -> Iterator[list[Cell | str]]:
        """Yield a row for each key of some entries. Each list of points has a whole row to itself."""
        first = next(iter(columns))
        for name in _merged_order([list(column) for column in columns.values()]):
            if (table, name) == ("soil", "name"):
                continue
            label = with_unit(*self._words(f"{first}.{name}", after=table.count(".") + 1))
            values = {prefix: column[name] for prefix, column in columns.items() if name in column}
            if len(columns) > 1 and any(_is_list_of(value, list) for value in values.values()):
                for prefix, value in values.items():
                    owned = f"{label}: {self._heading(prefix)}"
                    yield [owned, self._cell(f"{prefix}.{name}", value, owned), name]
            else:
                cells = [
                    self._cell(f"{prefix}.{name}", values[prefix], label)
                    if prefix in values
                    else "–"
                    for prefix in columns
                ]
                yield [label, *cells, name]

    def _note_distribution(self, key: str, words: str, distribution: Distribution) -> None:
        """Add a row to the table of random values."""
        unit = unit_of_key(key, self._units)
        scatter = [getattr(distribution, name) for name in ("cov", "sd")]
        self._random_rows.append(
            [
                with_unit(words, unit),
                Cell(distribution.name, key, self._is_default(f"{key}.distribution")),
                Cell(number(distribution.mean), key),
                *(Cell("–" if value is None else number(value), key) for value in scatter),
                Cell("; ".join(self._particulars(key, distribution)), key),
            ]
        )
        if isinstance(distribution.gradient, Distribution):
            self._note_distribution(
                f"{key}.gradient", f"gradient of the {words}", distribution.gradient
            )

    def _particulars(self, key: str, distribution: Distribution) -> Iterator[str]:
        """Yield a phrase for each argument of a distribution besides its mean and its scatter."""
        length = self._units.length
        if isinstance(distribution, Uniform | Gumbel) and not distribution.gradient:
            yield _other_parameters(distribution)
        for argument in dataclasses.fields(distribution):
            name = argument.name
            value = getattr(distribution, name)
            if name in ("mean", "cov", "sd") or name.startswith("_") or value is None:
                continue
            if name == "spatial":
                yield "a field"
                for part, item in self._correlation(f"{key}.spatial", value).items():
                    words, unit = self._words(f"soil.spatial.{part}", after=2)
                    yield f"{words} {text_of(item)} {unit}".strip()
            elif name != "gradient":
                yield f"{words_for(name)} {text_of(value)}"
            elif value:
                origin = "the ground" if distribution.datum is None else "the datum"
                yield f"gradient {text_of(value)} for each {length} below {origin}"
        if distribution.spatial is None and is_random(distribution):
            yield "a field, as under Soils" if self._has_soils_field(key) else "one variable"

    def _has_soils_field(self, key: str) -> bool:
        """Return whether the property at a key takes the correlation model of its soil."""
        table, _, rest = key.partition(".")
        if table != "soil":
            return False
        place, _, name = rest.partition(".")
        distribution = distributions_of(self._slope.soils[int(place)]).get(name)
        return distribution is not None and distribution.spatial is not None

    def _add_random_values(self) -> None:
        """Put the table of random values before that of the stability analysis."""
        headings = ["Random values and trends", "Distribution", "Mean", "COV", "SD", "Particulars"]
        note = (
            "The mean, the coefficient of variation (COV) and the standard deviation (SD) are those of "
            "the quantity itself, and not of its logarithm. The other tables give the mean. In a "
            'problem file, a random value is like { mean = 20, cov = 0.3, distribution = "normal" }, and '
            'a correlation like [{ between = ["cohesion", "friction_angle"], rho = -0.5 }].'
        )
        titles = [block.headings[0] if isinstance(block, Table) else "" for block in self.blocks]
        table = Table("", headings, self._random_rows, note, "random")
        self.blocks.insert(titles.index(_TITLES["stability"]), table)


def _other_parameters(distribution: Uniform | Gumbel) -> str:
    """Return the bounds of a uniform distribution, or the location and the scale of Gumbel's."""
    mean = distribution.mean
    deviation = distribution.sd or abs(mean) * (distribution.cov or 0)
    if isinstance(distribution, Uniform):
        reach = math.sqrt(3) * deviation
        return f"from {mean - reach:z.6g} to {mean + reach:z.6g}"
    scale = deviation * math.sqrt(6) / math.pi
    return f"location {mean - np.euler_gamma * scale:z.6g}, scale {scale:.6g}"


def _all_entries(values: Json) -> Iterator[tuple[str, Any]]:
    """Yield every value by its dotted key, going into lists of tables too."""
    pending = [(key[1:], value) for key, value in _flattened(values, "")]
    while pending:
        key, value = pending.pop()
        if _is_list_of(value, dict):
            for k, entry in enumerate(value):
                pending += _flattened(entry, f"{key}.{k}")
        else:
            yield key, value


def _merged_order(sequences: list[list[str]]) -> list[str]:
    """Merge the keys of several entries. A key that earlier ones lack goes before its successor."""
    merged: list[str] = []
    for names in sequences:
        place = len(merged)
        for name in reversed(names):
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name)
    return merged
