"""Slopes and limit states that several test files share, so that they share compiled code too."""

import functools
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp

import slopejax as sj

GROUND = [(0, 5), (10, 5), (20, 15), (30, 15)]
CIRCLE = sj.Circle((9, 20), 16)
SMALL = sj.Resolution(surfaces=64, slices=16)


def uniform(ground=GROUND, base=0, cohesion=10, friction_angle=30, unit_weight=20, ru=0, **actions):
    soil = sj.Soil(unit_weight=unit_weight, cohesion=cohesion, friction_angle=friction_angle, ru=ru)
    return sj.Slope(ground, base, [soil], **actions)


def moved(slope, sign=1, dx=0, dy=0):
    """A slope mirrored if `sign` is -1, and shifted."""

    def line(points):
        if isinstance(points, tuple):
            return [(sign * x + dx, y + dy) for x, y in points]
        return None if points is None else points + dy

    soils = [replace(soil, top=line(soil.top), polygon=line(soil.polygon)) for soil in slope.soils]
    water = slope.water and replace(slope.water, table=line(slope.water.table))
    loads = [replace(load, x=[sign * x + dx for x in load.x]) for load in slope.loads]
    return replace(
        slope,
        ground=line(slope.ground),
        base=line(slope.base),
        soils=soils,
        water=water,
        loads=loads,
    )


def example_slope(name):
    return sj.load_problem(sj.example(name)).slope


@functools.cache
def small_model(name="cho-frictional"):
    return sj.limit_state(example_slope(name), resolution=SMALL)


class Plane(sj.LimitState):
    """beta - u0, whose Pf is Phi(-beta). It is NaN where u1 exceeds `unsolved_above`."""

    beta: jnp.ndarray = eqx.field(converter=jnp.float32)
    unsolved_above: jnp.ndarray = eqx.field(converter=jnp.float32, default=jnp.inf)

    @property
    def dimension(self):
        return 2

    def value(self, u):
        return jnp.where(u[1] > self.unsolved_above, jnp.nan, self.beta - u[0])
