"""Which line is the ground, the base and the water table. Names suggest; the geometry decides."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from slopejax._errors import InputError
from slopejax.files._account import Account, quoted
from slopejax.files.drawings._layer_names import STATED, SURE, VAGUE, names_a_soil, option
from slopejax.files.drawings._lines import Line, checked
from slopejax.site._lines import check_polyline, elevation
from slopejax.site._strata import area_between

_ACROSS = 0.9
"""A line that has this share of the widest one's width runs across the section."""
_SHORT = 0.1
"""A line with less than this share of the ground's width is a mark, unless both its ends are held."""


@dataclass(frozen=True)
class Arrangement:
    """`tops` fall, and `outlines` shrink. `first` is the line or shape that names the first soil."""

    ground: Line
    base: Line | None
    water: Line | None
    first: Line | None
    tops: list[Line]
    outlines: list[Line]


class _Arranger:
    """Takes each role's line from `lines`; what remains are soils. `gap` is the tolerance."""

    def __init__(self, path: Path, lines: list[Line], gap: float, account: Account) -> None:
        self.path = path
        self.gap = gap
        self.account = account
        self.lines = [line for line in lines if not line.is_closed]
        self.shapes = [line for line in lines if line.is_closed and line.role != "water"]
        self.shapes.sort(key=lambda line: -line.shape.area)
        for layer in {line.layer for line in lines if line.is_closed and line.role == "water"}:
            account.warn(
                f"Closed shapes on {layer!r} were left out; a water table is an open line."
            )

    def _leave_out(self, line: Line, reason: str) -> None:
        (self.shapes if line.is_closed else self.lines).remove(line)
        kind = "shape" if line.is_closed else "line"
        self.account.warn(f"A {kind} on {line.layer!r} was left out: {reason}.")

    def _surest(self, role: str) -> list[Line]:
        """The lines that best claim a role, without the marks and symbols beside them."""
        found = [line for line in self.lines if line.role == role]
        best = min((line.certainty for line in found), default=0)
        found = sorted((line for line in found if line.certainty == best), key=lambda e: -e.width)
        for line in found[1:]:
            if (
                line.width < _SHORT * found[0].width
                and line.overlap(found[0]) >= line.width - self.gap
            ):
                self._leave_out(line, f"it is a short mark beside the {role}")
        return [line for line in found if line in self.lines]

    def _take(self, role: str, found: list[Line]) -> Line:
        if len(found) > 1:
            first, second = sorted(found, key=lambda line: line.span)[:2]
            layers = list(dict.fromkeys(line.layer for line in found))
            if first.overlap(second) <= self.gap:
                text = (
                    f"the {role} is in {len(found)} pieces: one on {first.layer!r} ends at x = "
                    f"{first.span[1]:.10g} and one on {second.layer!r} starts at "
                    f"{second.span[0]:.10g}; join them, or raise --gap"
                )
            elif len(layers) > 1:
                text = f"{quoted(layers)} could each be the {role}; choose one, as {option(layers[0], role)}"
            else:
                text = f"{layers[0]!r} has {len(found)} lines for the {role}; leave one on it"
            raise InputError(str(self.path), text)
        self.lines.remove(found[0])
        return checked(self.path, found[0])

    def _rivals_out(self, role: str, chosen: Line) -> None:
        """Another ground or water line is another stage or level, and no soil."""
        for line in [line for line in self.lines if line.role == role]:
            if role == "water" or line.certainty == SURE:
                self._leave_out(
                    line,
                    f"the {role} is on {chosen.layer!r}. To keep it, give {option(line.layer, 'soil')}",
                )

    def water(self) -> Line | None:
        if not (found := self._surest("water")):
            return None
        line = self._take("water", found)
        self._rivals_out("water", line)
        if line.certainty == VAGUE:
            self.account.warn(
                f"{line.layer!r} was taken as the water table, by one word of its name. If it is "
                f"not, give {option(line.layer, 'ignore')}."
            )
        return line

    def _across(self) -> list[Line]:
        widest = max((line.width for line in self.lines), default=0)
        return [line for line in self.lines if line.width >= _ACROSS * widest]

    def named_ground(self) -> Line | None:
        """A vague name counts only if no line across the section lies over it."""
        found = self._surest("ground")
        if found and found[0].certainty == VAGUE:
            across = self._across()
            found = [e for e in found if not any(o.lies_over(e, self.gap) for o in across)]
            found = found if any(e in across for e in found) or len(found) > 1 else []
        if not found:
            return None
        line = self._take("ground", found)
        self._rivals_out("ground", line)
        return line

    def unnamed_ground(self) -> tuple[Line, Line | None, Line]:
        """The ground, any base that comes with it, and what names the first soil."""
        lines = [line for line in self._across() if line.role != "base" or line.certainty == VAGUE]
        lines = _falling(lines)
        spans = np.array([shape.span for shape in self.shapes]).reshape(-1, 2)
        if self.shapes and (not lines or np.ptp(spans) >= _ACROSS * lines[0].width):
            top, bottom = _outline(self.path, self.shapes, self.gap)
            if not lines or not lines[0].lies_over(top, self.gap):
                self.account.warn(
                    "No layer is named ground, so the outline of the closed shapes was taken."
                )
                return top, bottom, self.shapes.pop(0)
        if not lines:
            raise InputError(
                str(self.path),
                f"it holds no line for the ground; name one, as {option('NAME', 'ground')}",
            )
        self.account.warn(
            f"No layer is named ground, so the highest line across the section, on {lines[0].layer!r}, "
            f"was taken. To choose another, give {option('NAME', 'ground')}."
        )
        ground = self._take("ground", lines[:1])
        return ground, None, ground

    def base(self, ground: Line) -> Line | None:
        """The lowest line that is named as one, unless the name is vague and a soil lies under it."""
        found = [line for line in self.lines if line.role == "base"]
        found = [line for line in found if line.certainty == STATED] or [
            line
            for line in found
            if not any(
                line.lies_over(other, self.gap) for other in self._under(line, found, ground)
            )
            and (line.certainty == SURE or not self._has_shape_under(line))
        ]
        if not found:
            return None
        best = min(line.certainty for line in found)
        line = self._take("base", [line for line in found if line.certainty == best])
        if line.certainty == VAGUE:
            self.account.warn(
                f"{line.layer!r} is the lowest line, and was taken as the base that no surface "
                f"crosses. If soil lies under it, give {option(line.layer, 'soil')}."
            )
        return line

    def _under(self, line: Line, bases: list[Line], ground: Line) -> list[Line]:
        """The lines that would show this one to be no base, by lying under it."""
        rivals = (
            self.lines if line.certainty == VAGUE else [e for e in bases if e.certainty == SURE]
        )
        return [other for other in rivals if other.width >= _SHORT * ground.width]

    def _has_shape_under(self, line: Line) -> bool:
        return any(
            shape.points[:, 1].min() < line.points[:, 1].min() - self.gap for shape in self.shapes
        )

    def keep_soils(self, ground: Line, base: Line | None) -> None:
        """Leave out what cannot bound a soil between the ground and the base."""
        for line in list(self.lines):
            if line.certainty == STATED:
                continue
            if line.overlap(ground) <= 0 or line.above(ground).min() > self.gap:
                self._leave_out(line, "it lies above the ground, or beside it")
            elif (
                base is not None
                and base.lies_over(line, self.gap)
                and line.above(base).max() < -self.gap
            ):
                self._leave_out(
                    line,
                    f"it lies under the base. If it is the base, give {option(line.layer, 'base')}",
                )
            elif line.width < _SHORT * ground.width and not self._is_held(line, ground, base):
                self._leave_out(
                    line,
                    f"it is short, and joins nothing. To keep it, give {option(line.layer, 'soil')}",
                )
            elif (
                line.width < _ACROSS * ground.width
                and not names_a_soil(line.layer)
                and line.above(ground).min() >= -self.gap
                and not line.lies_over(ground, self.gap)
            ):
                self._leave_out(
                    line,
                    "it lies along a part of the ground, as a load does. If it is the top of a "
                    f"soil, give {option(line.layer, 'soil')}",
                )
            elif line.lies_over(ground, self.gap) and np.ptp(line.points[:, 1]) > self.gap:
                raise InputError(
                    str(self.path),
                    f"the line on {line.layer!r} stands above the ground on {ground.layer!r}; give "
                    f"{option(line.layer, 'ground')} or {option(line.layer, 'ignore')}",
                )
        lowest = min(line.points[:, 1].min() for line in (ground, *self.lines, *self.shapes)) - 1
        floor = np.array([(x, lowest) for x in ground.span])
        if base is not None:
            x = np.union1d(ground.span, base.points[:, 0].clip(*ground.span))
            floor = np.column_stack([x, elevation(base.points, x, 1, np)])
        body = area_between(ground.points, floor).buffer(-self.gap / 10)
        for shape in [shape for shape in self.shapes if not shape.shape.intersects(body)]:
            self._leave_out(shape, "it lies above the ground, under the base or beside the section")

    def _is_held(self, line: Line, ground: Line, base: Line | None) -> bool:
        others = [
            other
            for other in (ground, base, *self.lines, *self.shapes)
            if other not in (None, line)
        ]
        held = shapely.MultiLineString([other.points for other in others if other])
        return all(
            held.distance(shapely.Point(x, y)) <= self.gap
            or not ground.span[0] + self.gap < x < ground.span[1] - self.gap
            for x, y in line.points[[0, -1]]
        )


def _falling(lines: list[Line]) -> list[Line]:
    """From the highest down, each pair compared where both are."""

    def compared(first: Line, second: Line) -> int:
        return int(np.sign(second.above(first).mean()))

    return sorted(lines, key=functools.cmp_to_key(compared))


def _outline(path: Path, shapes: list[Line], gap: float) -> tuple[Line, Line]:
    """The top and the bottom of closed shapes taken together."""
    grown = [line.shape.buffer(gap, join_style="mitre") for line in shapes]
    body = shapely.union_all(grown).buffer(-gap, join_style="mitre").simplify(1e-6 * gap)
    if not isinstance(body, shapely.Polygon):
        raise InputError(
            str(path),
            f"its closed shapes, on {quoted(dict.fromkeys(line.layer for line in shapes))}, do not "
            f"touch; raise --gap, or give {option('NAME', 'ground')} or {option('NAME', 'ignore')}",
        )
    ring = shapely.get_coordinates(shapely.orient_polygons(body).exterior)[:-1].round(7)
    halves = []
    for up in (-1, 1):
        first, last = (np.lexsort((up * ring[:, 1], side * ring[:, 0]))[0] for side in (up, -up))
        half = np.roll(ring, -first, axis=0)[: (last - first) % len(ring) + 1]
        try:
            points = np.array(check_polyline("", half.tolist()))
        except InputError as error:
            layers = quoted(dict.fromkeys(line.layer for line in shapes))
            raise InputError(
                str(path),
                f"the outline of its closed shapes, on {layers}, cannot be the ground and the base: "
                f"{error.reason}. Give {option('NAME', 'ground')} or {option('NAME', 'ignore')}",
            ) from None
        halves.append(replace(shapes[0], layer="the closed shapes", points=points))
    return halves[0], halves[1]


def arrange(path: Path, lines: list[Line], gap: float, account: Account) -> Arrangement:
    arranger = _Arranger(path, lines, gap, account)
    water = arranger.water()
    ground = arranger.named_ground()
    bottom = None
    first = None
    if ground is None:
        ground, bottom, first = arranger.unnamed_ground()
    base = arranger.base(ground) or bottom
    arranger.keep_soils(ground, base)
    tops = _falling([checked(path, line) for line in arranger.lines])
    return Arrangement(ground, base, water, first, tops, arranger.shapes)
