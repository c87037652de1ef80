"""The geometric variables of a design, and how the ground moves with each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import shapely

from slopejax._arrays import Array, floats
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability.design_point._form import FormResult, margin_per_beta
from slopejax.site._slope import Slope
from slopejax.site._support import Support
from slopejax.site._support_lines import reversal_warnings, with_heads_first
from slopejax.site._water import Water
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import SiteLimitState, reshaped_margin, setup_of, site_of

VARIABLES = ("angle", "height", "width")
_ON_THE_GROUND = 1e-4
"""A point within this share of the ground's length from it lies on it, but for typed rounding."""


def _face(ground: Array, span: tuple[float, float] = (-np.inf, np.inf)) -> Array:
    """The numbers of the points at the toe and at the crest of the slope within a `span` of x.

    They are the lowest and the highest point of the segments that it meets, as close together as
    level ground allows.
    """
    x = ground[:, 0]
    (met,) = np.nonzero((x[1:] > span[0]) & (x[:-1] < span[1]))
    near = np.arange(met[0], met[-1] + 2)
    lows, highs = (
        near[ground[near, 1] == extreme(ground[near, 1])] for extreme in (np.min, np.max)
    )
    toe, crest = np.unravel_index(np.abs(lows[:, None] - highs).argmin(), (len(lows), len(highs)))
    return np.array([lows[toe], highs[crest]])


def _warped(points: Array, toe: Array, crest: Array, variable: str, value: Array, xp: Any) -> Array:
    """The face stretches from its toe, and the ground behind the crest moves with the crest."""
    run, rise = crest - toe
    direction = xp.sign(run)
    growth = value / rise if variable == "height" else 1.0
    wanted = run * growth if variable == "height" else direction * rise / xp.tan(xp.radians(value))
    x = points[..., 0] + (wanted - run) * xp.clip((points[..., 0] - toe[0]) / run, 0, 1)
    return xp.stack(
        [x, points[..., 1] + (growth - 1) * xp.maximum(points[..., 1] - toe[1], 0)], axis=-1
    )


def scaled(given: Any, ratio: float) -> Any:
    """A number or a distribution, times a ratio."""
    if isinstance(given, int | float):
        return given * ratio
    keys = (key for key in ("mean", "sd", "lower", "upper") if getattr(given, key, None))
    return replace(given, **{key: getattr(given, key) * ratio for key in keys})


def _following_heads(lines: Array, warp: Callable[[Array], Array]) -> Array:
    return lines + (warp(lines[:, 0]) - lines[:, 0])[:, None]


def _moved_support(support: Support, warp: Callable[[Array], Array]) -> Support:
    if support.row is None:
        return replace(support, lines=_following_heads(floats(support.lines), warp).tolist())
    first, last = warp([support.row.first, support.row.last]).tolist()
    return replace(support, row=replace(support.row, first=first, last=last))


def _moved_water(water: Water, ground: Array, warp: Callable[[Array], Array]) -> Water:
    """The points of a boundary that lie on the ground move with it. Its head stays."""
    line = shapely.LineString(ground)
    boundaries = []
    for boundary in water.boundaries:
        points = floats(boundary.along)
        on_ground = shapely.distance(line, shapely.points(points)) < _ON_THE_GROUND * line.length
        along = points + on_ground[:, None] * (warp(points) - points)
        boundaries.append(replace(boundary, along=along.tolist()))
    return replace(water, boundaries=boundaries)


@partial(compiled, brief=True)
def _margin_slope(
    model: SiteLimitState, u: Array, mechanism: Array, face: Array, variable: str, value: Array
) -> Array:
    section = site_of(model).section

    def margin(value: Array) -> Array:
        def warp(points: Array) -> Array:
            return (
                points
                if variable == "width"
                else _warped(points, face[0], face[1], variable, value, jnp)
            )

        def along(x: Array) -> Array:
            return warp(jnp.stack([x, 0 * x], axis=-1))[..., 0]

        moved = replace(
            section,
            ground=warp(section.ground),
            corners=along(section.corners),
            loads=section.loads.at[:, :2].set(along(section.loads[:, :2])),
            line_loads=section.line_loads.at[:, 0].set(along(section.line_loads[:, 0])),
            footing=None if section.footing is None else section.footing.at[1].set(value),
        )
        if section.supports is not None:
            ends = _following_heads(section.supports.ends, warp)
            moved = replace(moved, supports=replace(section.supports, ends=ends))
        return reshaped_margin(model, u, mechanism, replace(site_of(model), section=moved), warp)

    return jax.jvp(margin, (value,), (jnp.ones_like(value),))[1]


@dataclass(frozen=True, eq=False)
class Reshaping:
    """One variable of `slope`. Soils and water stay where they are; loads and supports move with the ground.

    A slope keeps its angle as its height changes. A footing keeps its load, pressure times width.
    """

    slope: Slope
    variable: str
    ends: Array
    """The numbers of the ground's points at the face's toe and crest."""

    @classmethod
    def of(
        cls, slope: Slope, variable: str, analyse: Callable[[], StabilityResult]
    ) -> tuple["Reshaping", tuple[str, ...]]:
        """With what a result should say of it. Of several faces, the critical surface's is taken."""
        if (variable == "width") != (slope.footing is not None):
            raise InputError(
                "variable",
                f"got {variable}; a footing has a width, and a slope an angle and a height",
            )
        ground = np.array(slope.ground)
        ends = _face(ground)
        rises = np.diff(ground[:, 1])
        notes = []
        if variable != "width" and (rises > 0).any() and (rises < 0).any():
            surface = analyse().surface
            ends = _face(ground, tuple(sorted([surface["exit"][0], surface["entry"][0]])))
            (toe, crest) = ground[ends, 0]
            too = "; all ground above its toe was scaled with it"
            notes.append(
                f"The ground has several faces. The {variable} is that of the critical one, from "
                f"x = {toe:.10g} to {crest:.10g} as given{too if variable == 'height' else ''}."
            )
        if variable != "width" and not np.ptp(ground[ends], axis=0).all():
            raise InputError(
                "geometry.ground", "a design needs a face, and one that is not vertical"
            )
        return cls(with_heads_first(slope), variable, ends), (*notes, *reversal_warnings(slope))

    @property
    def face(self) -> tuple[Array, Array]:
        return tuple(np.array(self.slope.ground)[self.ends])

    @property
    def present(self) -> float:
        if self.slope.footing is not None:
            return self.slope.footing.width
        run, rise = np.abs(self.face[1] - self.face[0])
        return float(rise if self.variable == "height" else np.degrees(np.arctan2(rise, run)))

    def at(self, value: float) -> Slope:
        slope = self.slope
        if (footing := slope.footing) is not None:
            pressure = scaled(footing.pressure, footing.width / value)
            return replace(slope, footing=replace(footing, width=value, pressure=pressure))

        def warp(points: Any) -> Array:
            return _warped(floats(points), *self.face, self.variable, value, np)

        def along(x: Any) -> Any:
            return warp(np.stack([floats(x)] * 2, axis=-1))[..., 0].tolist()

        return replace(
            slope,
            ground=warp(slope.ground).tolist(),
            supports=[_moved_support(support, warp) for support in slope.supports],
            water=slope.water and _moved_water(slope.water, np.array(slope.ground), warp),
            loads=[replace(load, x=along(load.x)) for load in slope.loads],
            line_loads=[replace(load, x=along(load.x)) for load in slope.line_loads],
        )

    @as_setup
    def derivative(self, result: FormResult, value: float) -> float:
        """d(beta) by the variable, for FORM on `at(value)`."""
        model = result.model
        assert isinstance(model, SiteLimitState)
        face = setup_of(model).frame.points(np.array(model.slope.ground)[self.ends])
        slope = float(
            _margin_slope(
                model, result.u, np.int32(result.mechanism), face, self.variable, floats(value)
            )
        )
        # A wider footing also spreads its load: the margin q_u / q - 1, here zero, gains 1 / width.
        return (slope + (self.variable == "width") / value) / margin_per_beta(result)
