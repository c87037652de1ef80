"""The geometric variables of a design, and how the ground moves with each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability.design_point._form import FormResult, margin_per_beta
from slopejax.site._slope import Slope
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import SiteLimitState, reshaped_margin, setup_of, site_of

VARIABLES = ("angle", "height", "width")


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
    direction, growth = xp.sign(run), value / rise if variable == "height" else 1.0
    wanted = run * growth if variable == "height" else direction * rise / xp.tan(xp.radians(value))
    x = points[..., 0] + (wanted - run) * xp.clip((points[..., 0] - toe[0]) / run, 0, 1)
    return xp.stack(
        [x, points[..., 1] + (growth - 1) * xp.maximum(points[..., 1] - toe[1], 0)], axis=-1
    )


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
        return reshaped_margin(model, u, mechanism, replace(site_of(model), section=moved), warp)

    return jax.jvp(margin, (value,), (jnp.ones_like(value),))[1]


@dataclass(frozen=True, eq=False)
class Reshaping:
    """One variable of `slope`. Soils and water stay where they are; loads move with the ground.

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
        ends, rises, notes = _face(ground), np.diff(ground[:, 1]), []
        if variable != "width" and (rises > 0).any() and (rises < 0).any():
            surface = analyse().surface
            ends = _face(ground, tuple(sorted([surface["exit"][0], surface["entry"][0]])))
            (toe, crest), scaled = ground[ends, 0], "; all ground above its toe was scaled with it"
            notes.append(
                f"The ground has several faces. The {variable} is that of the critical one, from "
                f"x = {toe:.10g} to {crest:.10g} as given{scaled if variable == 'height' else ''}."
            )
        if variable != "width" and not np.ptp(ground[ends], axis=0).all():
            raise InputError(
                "geometry.ground", "a design needs a face, and one that is not vertical"
            )
        return cls(slope, variable, ends), tuple(notes)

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
            ratio, pressure = footing.width / value, footing.pressure
            if isinstance(pressure, int | float):
                return replace(
                    slope, footing=replace(footing, width=value, pressure=pressure * ratio)
                )
            scaled = {
                k: getattr(pressure, k) * ratio
                for k in ("mean", "sd", "lower", "upper")
                if getattr(pressure, k, None)
            }
            return replace(
                slope, footing=replace(footing, width=value, pressure=replace(pressure, **scaled))
            )

        def along(x: Any) -> Any:
            return _warped(
                np.stack([floats(x)] * 2, axis=-1), *self.face, self.variable, value, np
            )[..., 0].tolist()

        return replace(
            slope,
            ground=_warped(np.array(slope.ground), *self.face, self.variable, value, np).tolist(),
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
