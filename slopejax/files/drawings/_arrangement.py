"""Decide which lines of a drawing are the ground, the base, the water table and the soils' boundaries.

The names of the layers suggest these roles, and the positions of the lines decide. `_layer_names`
defines how certain a suggestion is: `STATED`, `SURE` or `VAGUE`.
"""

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
"""A line runs across the section if it has at least this share of the widest line's width."""
_SHORT = 0.1
"""A line narrower than this share of the ground is a stray mark, unless both its ends join something.
"""


@dataclass(frozen=True)
class Arrangement:
    """The lines of a section, by role.

    Attributes:
        ground: The ground line.
        base: The base, if one was found.
        water: The water table, if one was found.
        first: The line or shape whose layer names the first soil, if there is one.
        tops: The tops of soils, from the highest down.
        outlines: The closed outlines of soils, from the largest to the smallest.
    """

    ground: Line
    base: Line | None
    water: Line | None
    first: Line | None
    tops: list[Line]
    outlines: list[Line]


class _Arranger:
    """The lines that have no role yet: the open ones in `lines`, and the closed ones in `shapes`.

    The methods take out the line for each role in turn, and what remains bounds the soils. `gap` is
    the distance within which two lines count as touching.
    """

    def __init__(self, path: Path, lines: list[Line], gap: float, account: Account) -> None:
        self.path = path
        self.gap = gap
        self.account = account
        self.lines = [line for line in lines if not line.is_closed]
        self.shapes = [line for line in lines if line.is_closed and line.role != "water"]
        self.shapes.sort(key=lambda line: -line.shape.area)
        closed_water = {line.layer for line in lines if line.is_closed and line.role == "water"}
        for layer in sorted(closed_water):
            account.warn(
                f"Closed shapes on {layer!r} were left out; a water table is an open line."
            )

    def _leave_out(self, line: Line, reason: str) -> None:
        """Drop a line or a shape, with a warning that gives the reason."""
        (self.shapes if line.is_closed else self.lines).remove(line)
        kind = "shape" if line.is_closed else "line"
        self.account.warn(f"A {kind} on {line.layer!r} was left out: {reason}.")

    def _best_candidates(self, role: str) -> list[Line]:
        """Return the lines that are most certainly named for a role, the widest first.

        Short marks and symbols beside the widest line are left out.
        """
        candidates = [line for line in self.lines if line.role == role]
        best = min((line.certainty for line in candidates), default=0)
        candidates = sorted(
            (line for line in candidates if line.certainty == best), key=lambda line: -line.width
        )
        for line in candidates[1:]:
            if (
                line.width < _SHORT * candidates[0].width
                and line.overlap(candidates[0]) >= line.width - self.gap
            ):
                self._leave_out(line, f"it is a short mark beside the {role}")
        return [line for line in candidates if line in self.lines]

    def _take(self, role: str, candidates: list[Line]) -> Line:
        """Remove and return the only candidate for a role. If there are several, raise an `InputError`."""
        if len(candidates) > 1:
            first, second = sorted(candidates, key=lambda line: line.span)[:2]
            layers = list(dict.fromkeys(line.layer for line in candidates))
            if first.overlap(second) <= self.gap:
                text = (
                    f"the {role} is in {len(candidates)} pieces: one on {first.layer!r} ends at x = "
                    f"{first.span[1]:.10g} and one on {second.layer!r} starts at "
                    f"{second.span[0]:.10g}; join them, or raise --gap"
                )
            elif len(layers) > 1:
                text = f"{quoted(layers)} could each be the {role}; choose one, as {option(layers[0], role)}"
            else:
                text = f"{layers[0]!r} has {len(candidates)} lines for the {role}; leave one on it"
            raise InputError(str(self.path), text)
        self.lines.remove(candidates[0])
        return checked(self.path, candidates[0])

    def _leave_out_rivals(self, role: str, chosen: Line) -> None:
        """Leave out other ground or water lines, which show another stage or level and no soil."""
        for line in [line for line in self.lines if line.role == role]:
            if role == "water" or line.certainty == SURE:
                self._leave_out(
                    line,
                    f"the {role} is on {chosen.layer!r}. To keep it, give {option(line.layer, 'soil')}",
                )

    def water(self) -> Line | None:
        """Take the water table, or return None if no line is named as one."""
        if not (candidates := self._best_candidates("water")):
            return None
        line = self._take("water", candidates)
        self._leave_out_rivals("water", line)
        if line.certainty == VAGUE:
            self.account.warn(
                f"{line.layer!r} was taken as the water table, by one word of its name. If it is "
                f"not, give {option(line.layer, 'ignore')}."
            )
        return line

    def _across(self) -> list[Line]:
        """Return the remaining open lines that run across the section."""
        widest = max((line.width for line in self.lines), default=0)
        return [line for line in self.lines if line.width >= _ACROSS * widest]

    def named_ground(self) -> Line | None:
        """Take the line that is named as the ground, or return None if there is none.

        A vague name counts only if no line across the section lies over that line.
        """
        candidates = self._best_candidates("ground")
        if candidates and candidates[0].certainty == VAGUE:
            across = self._across()
            candidates = [
                line
                for line in candidates
                if not any(other.lies_over(line, self.gap) for other in across)
            ]
            if not (any(line in across for line in candidates) or len(candidates) > 1):
                candidates = []
        if not candidates:
            return None
        line = self._take("ground", candidates)
        self._leave_out_rivals("ground", line)
        return line

    def unnamed_ground(self) -> tuple[Line, Line | None, Line]:
        """Choose the ground by its position, for a drawing in which no layer is named as the ground.

        It is the highest line across the section, or the top of the closed shapes. Return the
        ground, the bottom of the shapes if they were used, and the line or shape that names the
        first soil.
        """
        lines = [line for line in self._across() if line.role != "base" or line.certainty == VAGUE]
        lines = _highest_first(lines)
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
        """Take the lowest line that is named as the base, or return None if there is none.

        A line with a vague name does not count if a soil lies under it. A base that the user states
        always counts.
        """
        candidates = [line for line in self.lines if line.role == "base"]
        candidates = [line for line in candidates if line.certainty == STATED] or [
            line
            for line in candidates
            if not any(
                line.lies_over(other, self.gap) for other in self._under(line, candidates, ground)
            )
            and (line.certainty == SURE or not self._has_shape_under(line))
        ]
        if not candidates:
            return None
        best = min(line.certainty for line in candidates)
        line = self._take("base", [line for line in candidates if line.certainty == best])
        if line.certainty == VAGUE:
            self.account.warn(
                f"{line.layer!r} is the lowest line, and was taken as the base that no surface "
                f"crosses. If soil lies under it, give {option(line.layer, 'soil')}."
            )
        return line

    def _under(self, line: Line, bases: list[Line], ground: Line) -> list[Line]:
        """Return the lines that would show that `line` is not the base, if they lay under it."""
        rivals = (
            self.lines
            if line.certainty == VAGUE
            else [base for base in bases if base.certainty == SURE]
        )
        return [other for other in rivals if other.width >= _SHORT * ground.width]

    def _has_shape_under(self, line: Line) -> bool:
        """Return whether any closed shape reaches lower than the line does."""
        return any(
            shape.points[:, 1].min() < line.points[:, 1].min() - self.gap for shape in self.shapes
        )

    def keep_soils(self, ground: Line, base: Line | None) -> None:
        """Leave out the lines and shapes that cannot bound a soil between the ground and the base.

        An open line whose role the user stated is always kept.
        """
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
            elif line.width < _SHORT * ground.width and not self._joins_at_both_ends(
                line, ground, base
            ):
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

    def _joins_at_both_ends(self, line: Line, ground: Line, base: Line | None) -> bool:
        """Return whether each end of a line touches another line, or reaches a side of the section."""
        others = [
            other
            for other in (ground, base, *self.lines, *self.shapes)
            if other not in (None, line)
        ]
        linework = shapely.MultiLineString([other.points for other in others if other])
        return all(
            linework.distance(shapely.Point(x, y)) <= self.gap
            or not ground.span[0] + self.gap < x < ground.span[1] - self.gap
            for x, y in line.points[[0, -1]]
        )


def _highest_first(lines: list[Line]) -> list[Line]:
    """Sort lines from the highest down, comparing each pair over the range of x that they share."""

    def compared(first: Line, second: Line) -> int:
        return int(np.sign(second.above(first).mean()))

    return sorted(lines, key=functools.cmp_to_key(compared))


def _outline(path: Path, shapes: list[Line], gap: float) -> tuple[Line, Line]:
    """Return the top and the bottom of the union of closed shapes, bridging small gaps between them."""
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
    """Give each line its role, and warn of lines that are left out and of uncertain choices."""
    arranger = _Arranger(path, lines, gap, account)
    water = arranger.water()
    ground = arranger.named_ground()
    bottom = None
    first = None
    if ground is None:
        ground, bottom, first = arranger.unnamed_ground()
    base = arranger.base(ground) or bottom
    arranger.keep_soils(ground, base)
    tops = _highest_first([checked(path, line) for line in arranger.lines])
    return Arrangement(ground, base, water, first, tops, arranger.shapes)
