"""Terrains that several tests use."""

import numpy as np

import slopejax as sj

SECTION = [(-21.336, 0), (0, 0), (24.384, 12.192), (41.656, 12.192)]
"""The slope of Fredlund and Krahn (1977), in m."""
FILL = sj.Soil(unit_weight=18.85, cohesion=28.728, friction_angle=20)
ZHANG = sj.Ellipsoid((6.096, 0, 21.336), 24.384, 48.768, 270)
HUNGR = sj.Sphere((0, 0, 0), 20)


def raster_of(function, half_width, cell, corner=(0, 0)):
    """A square raster of `function(x, y)`, whose origin lies at `corner`."""
    along = np.arange(-half_width + cell / 2, half_width, cell)
    values = function(*np.meshgrid(along, along[::-1]))
    return sj.Raster(values, (corner[0] - half_width, corner[1] - half_width), cell)


def plane(soils, **keys):
    """The plane slope of Hungr, Salgado and Byrne (1989)."""
    return sj.Terrain(
        raster_of(lambda x, y: 0.5 * x - 11.18034, 25, 2), soils, **{"base": -40} | keys
    )


def section(soils=(FILL,), base=-10, **keys):
    return sj.Slope(SECTION, base, list(soils), **keys)


def drawn_out(soils=(FILL,), base=-10, **keys):
    return sj.extrude(section(soils, base, **keys), 110, 0.508)


def spur(turn=0.0, corner=(0, 0), level=0.0):
    """A slope of 20 m with a spur, turned anticlockwise by some degrees."""
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))

    def height(x, y):
        up, aside = cos * x + sin * y, cos * y - sin * x
        face = 10 * np.tanh((up + 8 * np.exp(-((aside / 25) ** 2))) / 12)
        return level + face * np.exp(-((np.hypot(x, y) / 70) ** 4))

    return raster_of(height, 80, 1.6, corner)
