"""One scenario of another program's file, on its way to a problem file."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.files._account import Account
from slopejax.files.models._keys import Keys
from slopejax.files.models._layers import DECIMALS, Layers, Zone, envelope, layers_of, merged
from slopejax.site._lines import elevation
from slopejax.site._soil import DRY
from slopejax.site._strata import area_between

_ON_THE_GROUND = 1e-3
"""Of the section's width. A point this near the ground was meant to lie on it."""
_NEARLY_LEVEL = 0.05
"""On ground no steeper, a load normal to it differs from a vertical one by a push of under 5%."""
_LINE_LOADS = 8
"""For a vertical load on steeper ground. A surface that ends within it errs by 1/16 of it at most."""
_EVEN_CRACK = 0.05
"""A crack whose depth varies by less than this share has one depth."""


@dataclass(frozen=True)
class StoredAnswer:
    """What the other program found on one surface. `stability` gives our nearest method, and that surface.

    Unless it `is_same_method`, the two answers are expected to differ.
    """

    method: str
    stability: Json
    factor_of_safety: float | None = None
    beta: float | None = None
    is_same_method: bool = True


@dataclass
class Model:
    """`soils` and `tables` have the problem file's keys. Call `lay` before anything else.

    `unresolved` says what has no counterpart and would change the answer; a warning, what would not.
    `surface` is a given one, or one to start from, that the file shows as a comment beside a search.
    """

    program: str
    title: str = ""
    units: str = "si"
    soils: dict[Hashable, Json] = field(default_factory=dict)
    tables: Json = field(default_factory=dict)
    stability: Json = field(default_factory=dict)
    surface: Json = field(default_factory=dict)
    answers: list[StoredAnswer] = field(default_factory=list)
    unresolved: list[str] = field(default_factory=list)
    account: Account = field(default_factory=Account)
    zones: list[Zone] = field(default_factory=list)
    layers: Layers = field(init=False)

    def lacks(self, text: str) -> None:
        if text not in self.unresolved:
            self.unresolved.append(text)

    def check_keys(self, what: str, data: Any, known: Keys) -> None:
        """List as unresolved whatever `data` holds that the reader does not know, and so cannot judge."""
        if unknown := dict(known.unknown(data)):
            self.lacks(
                f"Left out of {what}, with an unknown effect: {', '.join(unknown.values())}."
            )

    def lay(self, zones: Sequence[Zone], rock: Iterable[Hashable] = ()) -> bool:
        """Returns whether the impenetrable soils in `rock` lie under all the rest, and became the base."""
        self.zones = list(zones)
        self.layers = layers_of(zones)
        rock = set(rock)
        is_base = False
        if {zone.soil for zone in zones if zone.shape.area > 0} - set(self.used):
            self.lacks("A soil is wholly covered by the regions of others, and was left out.")
        if rock & {zone.soil for zone in zones}:
            with suppress(InputError):
                soft = layers_of([zone for zone in zones if zone.soil not in rock])
                if is_base := soft.voids is None and np.array_equal(
                    soft.ground, self.layers.ground
                ):
                    self.layers = soft
                    self.account.say("Base", "the top of the impenetrable soil")
        if (voids := self.layers.voids) is not None:
            x, y = shapely.get_coordinates(voids.representative_point())[0]
            self.lacks(f"A void or an overhang at ({x:.6g}, {y:.6g}) was filled with soil.")
        return is_base

    @property
    def used(self) -> list[Hashable]:
        """The soils that have a place."""
        return list(dict.fromkeys(soil for soil, _ in self.layers.places))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.layers.ground[0, 0]), float(self.layers.ground[-1, 0])

    @property
    def _near(self) -> float:
        return _ON_THE_GROUND * float(np.ptp(self.span))

    def add(self, kind: str, table: Json) -> None:
        self.tables.setdefault(kind, []).append(table)

    def is_on_the_ground(self, *points: Sequence[float]) -> bool:
        ground = shapely.linestrings(self.layers.ground)
        return bool((shapely.distance(ground, shapely.points(points)) <= self._near).all())

    def trend_from_top(self, soil: Hashable, name: str, mean: float, gradient: float) -> Json:
        """A strength that grows with the depth below its own layer's top."""
        trend: Json = {"mean": mean, "gradient": gradient}
        shape = merged([zone.shape for zone in self.zones if zone.soil == soil])
        top = np.vstack([envelope(part, 1) for part in shapely.get_parts(shape)])
        if np.ptp(top[:, 1]) <= self._near:
            return trend | {"datum": float(top[:, 1].mean())}
        if self.is_on_the_ground(*top, *(top[1:] + top[:-1]) / 2):
            return trend
        highest = float(top[:, 1].max())
        lowest = float(top[:, 1].min())
        self.lacks(
            f"The strength of {name!r} grows from its own top, which is neither level nor the ground. "
            f"It was taken to grow from y = {lowest:.6g}, though that top rises to {highest:.6g}."
        )
        return trend | {"datum": lowest, "depth_range": [0, lowest - shape.bounds[1] + self._near]}

    def set_water(self, table: Any, lines: Mapping[Hashable, Any], **options: Any) -> None:
        """`lines` has each soil's own line, or None if it is dry. Only the `table` ponds."""
        self.tables["water"] = ({} if table is None else {"table": table}) | options
        for soil, line in lines.items():
            if line is None and table is not None:
                self.soils[soil]["piezometric_line"] = DRY
            elif line is not None and not np.array_equal(line, table):
                self.soils[soil]["piezometric_line"] = line
        if table is None and any(line is not None for line in lines.values()):
            # A table that lies under everything carries the options, and wets nothing.
            self.tables["water"]["table"] = float(self.layers.base[:, 1].min())
        elif table is None:
            del self.tables["water"]

    def add_pressure(self, x: Sequence[float], pressure: Sequence[float], vertical: bool) -> None:
        """Between two places. A `vertical` pressure is for each unit of width."""
        (left, first), (right, last) = sorted(zip(x, pressure, strict=True))
        start, stop = np.clip([left, right], *self.span)
        if stop - start <= 0 or not (first or last):
            if left == right and (first or last):
                self.lacks(f"A pressure on the vertical face at x = {left:.6g} was left out.")
            return
        ground = self.layers.ground
        ends = np.interp([start, stop], [left, right], [first, last])
        under = (ground[1:, 0] > start) & (ground[:-1, 0] < stop)
        run, rise = np.abs(np.diff(ground, axis=0))[under].T
        where = f"the vertical load from x = {start:.6g} to {stop:.6g}"
        if not vertical or (rise <= _NEARLY_LEVEL * run).all():
            self.add("load", {"x": [start, stop], "pressure": ends[0] if first == last else ends})
            if vertical and rise.any():
                self.account.say("Loads", f"{where} acts normal to nearly level ground")
            return
        self.account.say("Loads", f"{where} lies on a slope, and became {_LINE_LOADS} line loads")
        width = (stop - start) / _LINE_LOADS
        for place in start + width * (np.arange(_LINE_LOADS) + 0.5):
            force = width * np.interp(place, [start, stop], ends)
            self.add("line_load", {"x": place, "force": force})

    def add_line_load(self, point: Sequence[float], force: float, angle: float) -> None:
        """The `angle` is in degrees, anticlockwise from +x."""
        x, y = point
        if force and abs(self.layers.level(np.array([x]))[0] - y) > self._near:
            self.lacks(f"The line load at ({x:.6g}, {y:.6g}) was moved to the ground at that x.")
        if force:
            from_down = round((angle + 90 + 180 * (force < 0) + 180) % 360 - 180, DECIMALS)
            table = {"x": x, "force": abs(force)} | ({"angle": from_down} if from_down else {})
            self.add("line_load", table)

    def add_support(self, table: Json, ends: Sequence[Sequence[float]], is_directed: bool) -> None:
        """Unless it `is_directed`, the end nearer the ground is the head. Like supports share a table."""
        ground = shapely.linestrings(self.layers.ground)
        if not is_directed:
            ends = sorted(ends, key=lambda end: ground.distance(shapely.Point(end)))
        given = shapely.linestrings(ends)
        body = area_between(self.layers.ground, self.layers.base)
        if not given.covered_by(body.buffer(10.0**-DECIMALS)):
            inside = shapely.get_coordinates(given.intersection(body))
            if len(inside) < 2:
                self.account.warn(f"A support at x = {ends[0][0]:.6g} lies outside the ground.")
                return
            along = shapely.line_locate_point(given, shapely.points(inside))
            ends = inside[[along.argmin(), along.argmax()]]
            if given.length - np.ptp(along) > self._near:
                self.account.say("Supports", "a part outside the ground was cut off")
        for earlier in self.tables.get("support", ()):
            if {key: value for key, value in earlier.items() if key != "lines"} == table:
                earlier["lines"].append(np.array(ends))
                return
        self.add("support", table | {"lines": [np.array(ends)]})

    def set_crack(self, line: Array, filled: float) -> None:
        """`filled` is the share of its depth that holds water."""
        line = line[np.argsort(line[:, 0], kind="stable")]
        marks = np.union1d(line[:, 0], self.layers.ground[:, 0])
        marks = marks[(marks >= line[0, 0]) & (marks <= line[-1, 0])]
        depths = self.layers.level(marks) - elevation(line, marks, 1, np)
        if not len(depths := depths[depths > self._near]):
            return
        depth = float(depths.max())
        self.tables["tension_crack"] = {"depth": depth, "water_depth": filled * depth}
        self.account.say("Tension crack", f"{depth:.4g} deep, wherever a surface ends")
        if np.ptp(depths) > _EVEN_CRACK * depth:
            self.lacks(
                f"The tension crack is from {depths.min():.4g} to {depth:.4g} deep. The greatest depth "
                "was taken throughout."
            )

    def set_earthquake(self, horizontal: float, downward: float) -> None:
        given = {"kh": abs(horizontal), "kv": -downward}
        if given := {key: value for key, value in given.items() if value}:
            self.tables["seismic"] = given

    def limit_search(self, **ranges: Array) -> None:
        """By "entry" and "exit". A range that is one point gets a little width."""
        for key, ends in ranges.items():
            low, high = sorted(ends)
            spare = self._near if high - low < self._near else 0
            if (own := tuple(np.clip([low - spare, high + spare], *self.span))) != self.span:
                self.stability[key] = list(own)

    def toward(self, sign: int, within: Sequence[float] | None = None) -> list[float]:
        """The range of the exits of slides that move toward +x, or with -1 toward -x.

        It begins at the highest ground that has lower ground beyond it. Where the ground nowhere falls
        that way, it is the whole of `within`, which is by default the section.
        """
        left, right = within or self.span
        ground = self.layers.ground
        ends = np.column_stack([(left, right), self.layers.level(np.array([left, right]))])
        inner = ground[(ground[:, 0] >= left) & (ground[:, 0] <= right)]
        x, y = np.vstack([ends[0], inner, ends[1]])[::sign].T
        falls = y > np.minimum.accumulate(y[::-1])[::-1]
        crest = float(x[np.where(falls, y, -np.inf).argmax()])
        return [crest, right] if sign > 0 else [left, crest]

    def correlate(self, soil: Hashable, pair: Sequence[str], rho: float) -> None:
        """Two properties of one soil. A correlation with a constant means nothing."""
        table = self.soils[soil]
        if rho and all(is_scattered(table.get(key)) for key in pair):
            others = [row for row in table.get("correlation", ()) if {*row["between"]} != {*pair}]
            table["correlation"] = [*others, {"between": list(pair), "rho": rho}]
            self.account.say(
                "Correlation", f"{rho:g} between {' and '.join(pair)} of {table['name']!r}"
            )

    def soil_tables(self) -> list[Json]:
        """In their order. A soil in several tables gets a number."""
        tables = []
        seen = Counter[str]()
        for soil, place in self.layers.places:
            table = self.soils[soil]
            seen[name := table["name"]] += 1
            own = {"name": name if seen[name] == 1 else f"{name} ({seen[name]})"}
            tables.append(table | own | place)
            if seen[name] > 1 and is_scattered(table):
                self.lacks(
                    f"{name!r} is random, and needs more than one [[soil]] table. Those are "
                    "independent, which can lower Pf."
                )
        return tables


def is_scattered(value: Any) -> bool:
    return isinstance(value, dict) and ("sd" in value or any(map(is_scattered, value.values())))


def normal(mean: float, sd: float, lower: float = -math.inf, upper: float = math.inf) -> Any:
    """A property from a normal law that is cut off. Ours takes the moments of what is left."""
    from scipy import stats

    if not sd:
        return mean
    if math.isinf(lower) or math.isinf(upper):
        return {"distribution": "normal", "mean": mean, "sd": sd}
    law = stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
    moments = {"mean": float(law.mean()), "sd": float(law.std())}
    return {"distribution": "truncated-normal", **moments, "lower": lower, "upper": upper}


def undrained_envelope(cohesion: float, angle: float, friction_angle: float) -> Json:
    """For Kc = 1, from the R envelope's `cohesion` and `angle` (Duncan, Wright & Brandon 2014, 9.6-9.7)."""
    total = math.radians(angle)
    drained = math.radians(friction_angle)
    factor = math.cos(drained) / (1 - math.sin(total))
    slope = math.degrees(math.atan(math.sin(total) * factor))
    return {"intercept": cohesion * math.cos(total) * factor, "angle": slope}


class Project(Protocol):
    """A whole file."""

    @property
    def scenarios(self) -> list[str]: ...

    def model(self, scenario: int) -> Model: ...
